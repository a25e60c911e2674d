"""A solved flow against the limits: which are broken, how near they are, transformer heat."""
