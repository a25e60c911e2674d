"""Load a user's class from "module:Class" or "file.py:Class"."""

import importlib
import importlib.util
import sys
from pathlib import Path
from typing import Any

from mosaik_tcl.base.errors import InputError


def local_file(name: str, folder: str | Path | None) -> Path | None:
    """The file in `folder` that "module:Class" means, if there is one."""
    if ":" not in name or folder is None:
        return None
    module = name.rpartition(":")[0]
    path = Path(folder, module if module.endswith(".py") else module.replace(".", "/") + ".py")
    return path if path.is_file() else None


def _import_file(path: Path) -> Any:
    """Run the file afresh each time, so that edits count and equal names never clash."""
    spec = importlib.util.spec_from_file_location(f"_mosaik_tcl_user_{path.stem}", path)
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), module.__dict__)
    finally:
        sys.path.remove(str(path.parent))
    return module


def load(name: str, folder: str | Path | None) -> Any:
    module, _, attribute = name.rpartition(":")
    try:
        path = local_file(name, folder)
        return getattr(_import_file(path) if path else importlib.import_module(module), attribute)
    except Exception as error:
        raise unloadable(name, error) from None


def unloadable(name: str, error: Exception) -> InputError:
    return InputError(
        f"cannot load {name!r} ({type(error).__name__}: {error});"
        " install its module or put the file beside the scenario"
    )
