"""One file for each built-in law."""
