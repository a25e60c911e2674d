"""Split a simulator's `cmd` so that Windows paths keep their backslashes."""

import os
import shlex
import sys

from mosaik_tcl.base.errors import InputError


def words(command: str, windows: bool = os.name == "nt") -> list[str]:
    """As the system's shell would split it: on Windows a backslash escapes nothing."""
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if windows:
        lexer.escape, lexer.quotes = "", '"'
    try:
        return list(lexer)
    except ValueError:
        raise InputError(f"cmd: {command!r} has an open quote; close it") from None


def for_mosaik(command: str, windows: bool = os.name == "nt") -> str:
    """Quoted for mosaik, which fills in %(addr)s and then splits by POSIX rules.

    The interpreter goes in here, since mosaik would put its path in without quotes.
    """
    python = sys.executable.replace("%", "%%")
    return shlex.join(word.replace("%(python)s", python) for word in words(command, windows))
