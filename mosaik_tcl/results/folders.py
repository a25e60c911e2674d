"""Output folders: never overwritten unasked, and their files never half-written."""

import contextlib
import itertools
import json
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import filelock

from mosaik_tcl.base.errors import InputError, RunError
from mosaik_tcl.files.csv_text import as_text

if TYPE_CHECKING:
    import pandas as pd

LOCK = ".lock"


def safe_name(name: str) -> str:
    name = re.sub(r"[^\w.-]+", "-", name)[:60].strip("-.") or "scenario"
    # Windows keeps these for devices.
    return re.sub(r"^(con|prn|aux|nul|com\d|lpt\d)(?=$|\.)", r"\1-run", name, flags=re.IGNORECASE)


@contextlib.contextmanager
def fresh(path: Path) -> Iterator[Path]:
    """`path`, or else the first of path-2, path-3 … that is new. It goes if it stays empty."""
    made = [parent for parent in path.parents if not parent.exists()]
    make(path.parent)
    for number in itertools.count(1):
        folder = path.with_name(f"{path.name}-{number}") if number > 1 else path
        try:
            folder.mkdir(parents=True)
            break
        except FileExistsError:
            continue
    try:
        yield folder
    finally:
        with contextlib.suppress(OSError):
            for each in (folder, *made):
                each.rmdir()


def chosen(out: Path | None, overwrite: bool, name: str) -> contextlib.AbstractContextManager[Path]:
    """The folder that the user named, or else one in results/."""
    path = out or Path("results", name)
    return contextlib.nullcontext(path) if out or overwrite else fresh(path)


def _matters(path: Path) -> bool:
    """Not what a run leaves that could write nothing, as on a full disk."""
    if path.is_dir():
        return path.name != "episodes" or any(path.iterdir())
    return path.name != LOCK and not re.fullmatch(r"\.\w+\.\w+\.part", path.name)


def check_free(folder: Path, overwrite: bool, marker: str) -> None:
    """`marker` is the file by which a folder of ours is known."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file; name a folder")
    if folder.is_dir() and any(_matters(each) for each in folder.iterdir()):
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


@contextlib.contextmanager
def claimed(folder: Path, overwrite: bool, marker: str) -> Iterator[None]:
    """Hold the folder against other runs. The system lets go of the lock if this one is killed."""
    check_free(folder, overwrite, marker)
    make(folder)
    lock = filelock.FileLock(folder / LOCK, thread_local=False)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"{folder}: another run is writing there; name another folder") from None
    try:
        check_free(folder, overwrite, marker)
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows removes it on release
            (folder / LOCK).unlink()
        lock.release()


def make(folder: Path, stale: Iterable[str] = ()) -> None:
    """Create the folder, and remove an earlier result's files, which `stale` matches. Others stay.

    Its entries are names, or a folder's name and a regular expression with a slash between them.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, _, pattern in (each.partition("/") for each in stale):
            path = folder / name
            if not pattern:
                path.unlink(missing_ok=True)
            elif path.is_dir():
                for file in [each for each in path.iterdir() if re.fullmatch(pattern, each.name)]:
                    file.unlink()
                if not path.is_symlink() and not any(path.iterdir()):
                    path.rmdir()
        if not os.access(folder, os.W_OK):
            raise PermissionError(13, "Permission denied")
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: cannot be written ({error.strerror}); name another folder"
        ) from None


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"{path}: cannot be written ({error.strerror or error}); make room,"
            " or name another folder"
        ) from None


def write_text(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}.part")
    with writing(path):
        try:
            draft.write_text(text, encoding="utf-8", newline="")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def write_csv(path: Path, frame: "pd.DataFrame") -> None:
    """Text stays text in a spreadsheet."""
    texts = {name: frame[name].map(as_text) for name in frame.select_dtypes(exclude="number")}
    safe = frame.assign(**texts).rename(columns=as_text)
    write_text(path, safe.to_csv(index=False, lineterminator="\n"))


def write_json(path: Path, data: Any) -> None:
    write_text(path, json.dumps(data, indent=1, allow_nan=False) + "\n")
