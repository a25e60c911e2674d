"""Output folders: never overwritten unasked, and their files never half-written."""

import json
import os
import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mosaik_tcl.errors import InputError


def safe_name(name: str) -> str:
    name = re.sub(r"[^\w.-]+", "-", name)[:60].strip("-.") or "scenario"
    # Windows keeps these for devices.
    return re.sub(r"^(con|prn|aux|nul|com\d|lpt\d)(?=$|\.)", r"\1-run", name, flags=re.IGNORECASE)


def unused(path: Path) -> Path:
    """`path`, or else the first of path-2, path-3 … that does not exist."""
    candidate, number = path, 1
    while candidate.exists():
        number += 1
        candidate = path.with_name(f"{path.name}-{number}")
    return candidate


def check_free(folder: Path, overwrite: bool, marker: str) -> None:
    """`marker` is the file by which a folder of ours is known."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file; name a folder")
    if folder.is_dir() and any(folder.iterdir()):
        if (
            not (folder / marker).is_file()
            or b'"format_version"' not in (folder / marker).read_bytes()
        ):
            raise InputError(
                f"{folder}: is not empty and holds no such result; name a new or empty folder"
            )
        if not overwrite:
            raise InputError(
                f"{folder}: already holds a result;"
                " name another folder, or replace it with --force (overwrite=True)"
            )


def make(folder: Path, stale: Iterable[str] = ()) -> None:
    """Create the folder, and remove the named files of an earlier result. Others stay."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in (folder / name for name in stale):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)
        if not os.access(folder, os.W_OK):
            raise PermissionError(13, "Permission denied")
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror}); name another folder"
        ) from None


def write_text(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}.part")
    draft.write_text(text, encoding="utf-8", newline="")
    draft.replace(path)


def write_json(path: Path, data: Any) -> None:
    write_text(path, json.dumps(data, indent=1, allow_nan=False) + "\n")
