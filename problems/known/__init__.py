"""Reference solutions that are too long to stand in an example. None of them uses rbfpde."""
