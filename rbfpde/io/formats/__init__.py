"""One parser for each kind of geometry file. Their errors leave the file's name to ``read_domain``."""
