"""Compile with numba, cached on disk where a cache folder can be written."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def jitted(function: Function, cache: bool, **options: Any) -> Function:
    import numba

    options |= {"error_model": "numpy", "fastmath": {"contract"}}
    try:
        return cast(Function, numba.njit(cache=cache, **options)(function))
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return cast(Function, numba.njit(**options)(function))


def compiled_on_use(function: Function) -> Function:
    """For a loop over small arrays, on which NumPy's calls would cost more than their work.

    numba is imported at the first call. The function can call no other of ours.
    """
    made = functools.cache(lambda: jitted(function, cache=True))
    return cast(Function, functools.wraps(function)(lambda *given: made()(*given)))
