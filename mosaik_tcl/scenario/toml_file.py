"""Find and read scenario files, and change their keys. Light enough for `mosaik-tcl list`."""

import json
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from mosaik_tcl.base.errors import InputError, listed, suggest
from mosaik_tcl.base.sizes import MAX_SCENARIO_BYTES
from mosaik_tcl.files.text import decode, read_bytes

Tables = dict[str, Any]  # TOML, before it is checked or once it is written out
STORED_NAME, SUMMARY_NAME = "scenario.toml", "summary.json"
# Setting one of these keys takes the others of its table away.
_ALTERNATIVES = (
    {"file", "points", "constant_c", "block", "limit_mw", "kwh_per_year", "constant"},
    {"amplitude", "amplitude_mw"},
    {"count", "uptake"},
)
_TOO_DEEP = "nests lists or tables deeper than any key takes; remove the extra brackets"
_PATH_KEYS = ("file", "table", "network", "events")


def bundled() -> dict[str, Path]:
    package = Path(__file__).parent.parent
    folder = package / "scenarios"  # in a wheel; a checkout has it beside the package
    folder = folder if folder.is_dir() else package.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate(source: str | Path) -> Path:
    path = Path(source).expanduser()
    if path.is_file():
        return path
    if str(source) in bundled():
        return bundled()[str(source)]
    if (path / STORED_NAME).is_file():
        return path / STORED_NAME
    if path.suffix or len(path.parts) > 1 or path.is_dir():
        return path  # reading it tells what is wrong
    raise InputError(f"{source}: is no file and no bundled scenario; {suggest(source, bundled())}")


def _shallow(data: Any, depth: int = 0) -> Any:
    if depth > 20:
        raise InputError(_TOO_DEEP)
    for each in data.values() if isinstance(data, dict) else data:
        if isinstance(each, dict | list):
            _shallow(each, depth + 1)
    return data


def read(path: Path) -> Tables:
    text = decode(read_bytes(path, MAX_SCENARIO_BYTES))
    try:
        return _shallow(tomllib.loads(text))
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except tomllib.TOMLDecodeError as error:
        at = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1].strip() if at else ""
        if "\\" in line:
            mend = "write paths with / or in 'single quotes'"
        elif re.search(r"[“”„‘’\u00a0]", line):
            mend = 'use plain quotes (") and plain spaces'
        elif re.search(r"= *-?\d+,\d", line):
            mend = "write numbers with a decimal point"
        else:
            mend = 'write key = value, once for each key, with text in quotes: step = "30s"'
        raise InputError(
            f"is not valid TOML: {error}{f' in {line[:80]!r}' if line else ''}; {mend}"
        ) from None


def _stored_in_format_1(path: Path) -> bool:
    if path.name != STORED_NAME:
        return False
    try:
        summary = json.loads(path.with_name(SUMMARY_NAME).read_text(encoding="utf-8-sig"))
        return bool(summary["format_version"] == 1)
    except (OSError, ValueError, KeyError, TypeError):
        return False


def migrated(data: Tables, path: Path) -> Tables:
    """A stored scenario as it was meant. Format 1 had no `tracks`: FTISS drove the paper's y."""
    controller = data.get("controller")
    if (
        isinstance(controller, dict)
        and "simulator" not in controller
        and controller.get("type", "ftiss") == "ftiss"
        and _stored_in_format_1(path)
    ):
        return data | {"controller": {"tracks": "output"} | controller}
    return data


def plain(value: Any) -> Any:
    return value.model_dump(exclude_none=True) if hasattr(value, "model_dump") else value


def parse_value(text: str) -> Any:
    """A value from the command line: TOML if it is that, and otherwise text."""
    try:
        parsed = _shallow(tomllib.loads(f"value = {text}"))
    except RecursionError:
        raise InputError(f"{text[:20]}…: {_TOO_DEEP}") from None
    except tomllib.TOMLDecodeError:
        return text.strip()
    return parsed["value"] if len(parsed) == 1 else text


def parse_setting(text: str, flag: str = "--set") -> tuple[str, str]:
    if re.search("[\ud800-\udfff]", text):
        raise InputError(f"{flag} {text!a}: is not UTF-8; retype it, or rename the file")
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{flag} {text}: write KEY=VALUE, as in {flag} population.0.count=5000")
    return key.strip(), value


def _from_here(key: str, value: Any, folder: Path) -> Any:
    """A file that exists from the working folder is taken from there, and not the scenario's."""
    if not isinstance(value, str | Path):
        return value
    if key in _PATH_KEYS:
        return str(Path(value).resolve() if os.path.isfile(value) else value)
    module, _, name = str(value).rpartition(":")
    file = Path(module.removesuffix(".py") + ".py")
    if (
        key in ("type", "python", "preset")
        and os.path.isfile(file)
        and folder.resolve() != Path.cwd()
    ):
        return f"{file.resolve()}:{name}"
    return value


def assign(data: Tables, key: str, value: Any, folder: Path) -> None:
    """Set `population.0.count`, or `population.NAME.count`. None or "none" removes the key."""
    *parents, last = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    if len(parents) > 20:
        raise InputError(f"{key[:20]}…: {_TOO_DEEP}")
    node: Any = data
    for depth, part in enumerate([*parents, last]):
        where = ".".join(parents[:depth])
        if isinstance(node, list):
            names = [each.get("name") if isinstance(each, dict) else None for each in node]
            part = str(names.index(part)) if part in names else part
            if not part.isdigit() or int(part) >= len(node):
                named = f", or use a name: {listed(filter(None, names))}" if any(names) else ""
                raise InputError(
                    f"{key}: {where} is a list of {len(node)}; count from 0, as in {where}.0{named}"
                )
        elif not isinstance(node, dict):
            raise InputError(f"{key}: {where} is a value and has no keys")
        elif part == "0" or (
            where == "population" and part == node.get("name")
        ):  # [population] written as a single table
            continue
        if depth < len(parents):
            node = node[int(part)] if isinstance(node, list) else node.setdefault(part, {})
    if isinstance(node, list):
        node[int(part)] = value
    elif value is None or (isinstance(value, str) and value == "none"):
        node.pop(last, None)
    else:
        if last == "uptake":
            node.pop("placement", None)
        elif last == "count" and "uptake" in node:  # so that the same homes have the units
            node["placement"] = "homes"
        for group in (group for group in _ALTERNATIVES if last in group):
            for other in group:
                node.pop(other, None)
        if last in ("constant_c", "limit_mw"):  # these have their unit in their names
            node.pop("unit", None)
        if last in node.get("from_net", ()):  # a limit that is given goes before the net's own
            node["from_net"] = [key for key in node["from_net"] if key != last]
        if last == "network":
            node.pop("options", None)
        node[last] = _from_here(last, value, folder)
