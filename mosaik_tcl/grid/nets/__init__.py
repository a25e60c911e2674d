"""Nets: loading one, checking it, and reading its ratings, earthing, profiles and drawing."""
