"""The package's errors, and helpers that word them."""

import difflib
from collections.abc import Iterable
from typing import Any


class MosaikTclError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(MosaikTclError, ValueError):
    """A file, key, argument or connection is wrong. The message says where, and the mend."""


class RunError(MosaikTclError, RuntimeError):
    """A run stopped before its end. From `run`, `result` holds the steps it finished."""

    result: Any = None


class located:
    """Put `where` in front of any InputError raised inside. A class, since steps use it often."""

    def __init__(self, where: str, separator: str = ": ") -> None:
        self._where, self._separator = where, separator

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError):
            raise InputError(f"{self._where}{self._separator}{error}") from None


def suggest(word: object, known: Iterable[object]) -> str:
    """The mend for an unknown name: the nearest known one, or else all of them."""
    names = [str(name) for name in known]
    by_case = {name.casefold(): name for name in names}
    near = [by_case[each] for each in difflib.get_close_matches(str(word).casefold(), by_case, 1)]
    near = near or [name for name in names if name.startswith(f"{word}_")]
    return f"did you mean {near[0]!r}?" if near else f"use one of {listed(names)}"


def listed(items: Iterable[object], most: int = 30) -> str:
    names = [repr(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
