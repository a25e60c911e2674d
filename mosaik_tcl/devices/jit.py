"""How the device kernels are compiled."""

from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.base.jit import Function, jitted


@cache
def _sources_digest() -> str:
    here = Path(__file__)
    files = [here, here.parents[1] / "base/jit.py", *sorted((here.parent / "kernel").glob("*.py"))]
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
        return jitted(function, cache=entry, **options)

    return decorate
