"""Compile with numba, cached on disk where a cache folder can be written."""

from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from mosaik_tcl.base.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _sources_digest() -> str:
    here = Path(__file__)
    files = [here, *sorted((here.parent / "kernel").glob("*.py"))]
    return sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def require_jit() -> None:
    if numba.config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but the device kernels are vector instructions that exist"
            " only when compiled; unset it (control laws are plain Python and debug without it)"
        )


def compiled(*, entry: bool = False, allocates: bool = False) -> Callable[[Function], Function]:
    """`entry` marks a function that Python calls."""
    options: dict[str, Any] = {
        "error_model": "numpy",
        "fastmath": {"contract"},
        # Counting references to arrays is atomic, and would make threads wait for each other.
        "_nrt": allocates,
    }
    if entry:
        options["nogil"] = True
    else:
        options |= {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

    def decorate(function: Function) -> Function:
        if entry:
            # numba watches only the entry's own file for changes, but names its cache after this.
            function.__qualname__ += f"_{_sources_digest()}"
        try:
            return cast(Function, numba.njit(cache=entry, **options)(function))
        except RuntimeError:  # neither the install nor the user's cache folder is writable
            return cast(Function, numba.njit(**options)(function))

    return decorate
