"""Get a private copy of a pandapower net, from wherever the user has it."""

import contextlib
import copy
import inspect
import io
import json
import logging
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mosaik_tcl.arrays import Array
from mosaik_tcl.errors import InputError, located, suggest
from mosaik_tcl.files.text import decode, read_bytes

Net = Any  # a pandapowerNet
_QUIET = threading.RLock()  # warnings and loggers are the whole process's
SIMBENCH_PREFIX = "simbench:"
# Entity types, as in "Line-3", and their tables.
TABLES = {
    "Bus": "bus",
    "Load": "load",
    "StaticGen": "sgen",
    "Gen": "gen",
    "ExternalGrid": "ext_grid",
    "Line": "line",
    "Transformer": "trafo",
    "Transformer3W": "trafo3w",
    "Switch": "switch",
}


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Hold back the libraries' chatter. What matters is found by comparing results."""
    loggers = [
        logging.getLogger(name) for name in ("pandapower", "power_grid_model_io", "simbench")
    ]
    with _QUIET, warnings.catch_warnings():
        levels = [logger.level for logger in loggers]
        warnings.simplefilter("ignore")
        for logger in loggers:
            logger.setLevel(logging.CRITICAL)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


def is_file(network: str) -> bool:
    return not network.startswith(SIMBENCH_PREFIX) and not network.isidentifier()


def _builders() -> dict[str, Any]:
    """The functions of pandapower.networks that make a net out of nothing."""
    import pandapower.networks

    return {
        name: function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks.")
        and not name.startswith("_")
        and all(
            each.default is not each.empty or each.kind is each.VAR_KEYWORD
            for each in inspect.signature(function).parameters.values()
        )
    }


def _built(name: str, options: dict[str, Any]) -> Net:
    builders = _builders()
    if name not in builders:
        raise InputError(
            f"{name!r} is no builder of pandapower.networks; {suggest(name, builders)}"
        )
    known = [
        p.name
        for p in inspect.signature(builders[name]).parameters.values()
        if p.kind is not p.VAR_KEYWORD
    ]
    for key in options.keys() - known:
        raise InputError(
            f"{name} has no option {key!r}; {suggest(key, known) if known else 'remove it'}"
        )
    try:
        return builders[name](**options)
    except Exception as error:
        raise InputError(
            f"{name} failed with the options {options} ({error}); correct them"
        ) from None


def _simbench(code: str) -> Net:
    try:
        import simbench
    except ImportError:
        raise InputError("SimBench nets need the extra: install mosaik-tcl[simbench]") from None
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        raise InputError(f"{code!r} is no SimBench code; {suggest(code, codes)}")
    return simbench.get_simbench_net(code)


def take_simbench_profiles(net: Net) -> Iterator[tuple[str, list[int], Array, str]]:
    """Take the profiles out of a SimBench net: factors for each quarter hour of 2016.

    Yields the table, the indices, the factors, and whether they are for "p", "q" or "pq".
    """
    frames = (net.pop("profiles", None) or {}).values()
    for table in ("load", "sgen", "gen", "storage") if frames else ():
        for name, group in net[table].groupby("profile") if "profile" in net[table] else ():
            columns = (
                {"p": f"{name}_pload", "q": f"{name}_qload"} if table == "load" else {"pq": name}
            )
            for parts, column in columns.items():
                frame = next((frame for frame in frames if column in frame), None)
                if frame is None:
                    raise InputError(
                        f"network: {table} {group.index[0]} has the unknown profile {name!r}"
                    )
                yield table, group.index.tolist(), frame[column].to_numpy(dtype=float), parts


def _from_file(path: Path) -> Net:
    import pandapower

    data = read_bytes(path)
    try:
        if data.startswith(b"PK"):
            return pandapower.from_excel(str(path))
        text = decode(data)
        json.loads(text)
        return pandapower.from_json(io.StringIO(text))
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}: is not JSON; save the net with pandapower.to_json"
        ) from None
    except Exception as error:
        raise InputError(
            f"is no pandapower net ({error}); save it with pandapower.to_json"
        ) from None


def load(network: Any, options: dict[str, Any] | None = None, folder: Path | None = None) -> Net:
    """From a net, its JSON text, a builder's name, "simbench:CODE", or a JSON or Excel file."""
    import pandapower

    with quiet():
        if isinstance(network, str) and network.lstrip().startswith("{"):
            net = pandapower.from_json_string(network, convert=True)
        elif isinstance(network, Path) or (isinstance(network, str) and is_file(network)):
            with located(str(network)):
                net = _from_file((folder or Path()) / Path(network).expanduser())
        elif not isinstance(network, str):
            net = copy.deepcopy(network)
        elif network.startswith(SIMBENCH_PREFIX):
            net = _simbench(network.removeprefix(SIMBENCH_PREFIX))
        else:
            net = _built(network, options or {})
    if not isinstance(net, pandapower.pandapowerNet) or net.bus.empty:
        raise InputError("is no pandapower net with buses; give a net, a builder's name or a file")
    if not (net.ext_grid.in_service.any() or (net.gen.in_service & net.gen.slack).any()):
        raise InputError("has no external grid in service; add one with create_ext_grid")
    return net


def to_text(net: Net) -> str:
    import pandapower

    with quiet():
        return str(pandapower.to_json(net))


def positions(net: Net, table: str, indices: Any) -> Array:
    """The rows of these indices, or an error that says which the table has."""
    index = net[table].index
    rows = index.get_indexer(list(indices))
    for missing in np.asarray(indices)[rows < 0]:
        has = "none" if index.empty else f"{index.min()} to {index.max()}"
        gaps = ", with gaps" if len(index) and index.max() - index.min() >= len(index) else ""
        raise InputError(f"{table} {missing} is not in the network (it has {has}{gaps})")
    return np.asarray(rows)


def element(net: Net, name: str) -> tuple[str, int]:
    """The table and index behind a name such as "Line-3"."""
    kind, _, index = name.rpartition("-")
    if kind not in TABLES or not index.isdigit():
        raise InputError(
            f'{name!r} is no element; write it like "Line-3", "Switch-0" or "Transformer-1"'
        )
    positions(net, TABLES[kind], [int(index)])
    return TABLES[kind], int(index)
