"""Fields, operators and equations, turned into numerical coefficient functions. Private."""
