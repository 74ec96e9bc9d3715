"""Solutions and their plots. Private."""
