"""Read an input file once for all the runs of a process."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from mosaik_tcl.base.sizes import MAX_FILE_BYTES
from mosaik_tcl.files.formats import locate

Reader = TypeVar("Reader", bound=Callable[..., Any])
_MOST_KEPT = 8


def _digest(file: str | None, folder: Path | None) -> bytes | None:
    """None for all but a plain file that can be read, so that the reader says what is wrong."""
    try:
        path = locate(file or "", folder)
        if not (file and path.is_file() and path.stat().st_size <= MAX_FILE_BYTES):
            return None
        with path.open("rb") as opened:
            return hashlib.file_digest(opened, "sha256").digest()
    except (OSError, ValueError):
        return None


def read_once(reader: Reader) -> Reader:
    """For a function of settings with a `file`, a span, a folder and notices.

    A file is known by its content, since each episode of a batch has a copy of its own. Callers
    share what was read, and must not change it.
    """
    kept: dict[Any, tuple[Any, list[str]]] = {}

    @functools.wraps(reader)
    def read(source: Any, span: Any, folder: Path | None, notices: list[str], **how: Any) -> Any:
        if (digest := _digest(source.file, folder)) is None:
            return reader(source, span, folder, notices, **how)
        key = (digest, repr((source, sorted(source.model_fields_set), span, how)))
        if (found := kept.get(key)) is None:
            said: list[str] = []
            found = kept[key] = (reader(source, span, folder, said, **how), said)
            for old in list(kept)[:-_MOST_KEPT]:
                kept.pop(old, None)
        notices += found[1]
        return found[0]

    return cast(Reader, read)
