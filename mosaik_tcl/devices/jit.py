"""Compile with numba, cached on disk where a cache folder can be written."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(
    *, entry: bool = False, sums: bool = False, allocates: bool = False
) -> Callable[[Function], Function]:
    """`entry` marks a function that Python calls. `sums` lets additions be reordered into lanes."""
    options: dict[str, Any] = {
        "error_model": "numpy",
        "fastmath": {"contract", "reassoc", "nsz", "nnan"} if sums else {"contract"},
        # Counting references to arrays is atomic, and would make threads wait for each other.
        "_nrt": allocates,
    }
    if entry:
        options["nogil"] = True
    else:
        options |= {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

    def decorate(function: Function) -> Function:
        try:
            return cast(Function, numba.njit(cache=entry, **options)(function))
        except RuntimeError:  # neither the install nor the user's cache folder is writable
            return cast(Function, numba.njit(**options)(function))

    return decorate
