"""Get a private copy of a pandapower net, from wherever the user has it."""

import contextlib
import functools
import inspect
import json
import logging
import random
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError, located, suggest
from mosaik_tcl.grid.nets import net_files, soundness
from mosaik_tcl.grid.nets.net_files import Net as Net

_QUIET = threading.RLock()  # warnings and loggers are the whole process's
_CHATTY = ("pandapower", "power_grid_model_io", "simbench", "cim")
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
    "ControlledGen": "gen",
}


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Hold back the libraries' chatter. What matters is found by comparing results."""
    loggers = [logging.getLogger(name) for name in _CHATTY]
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


def _builders() -> dict[str, Callable[..., Net]]:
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


def _built(name: str, options: Mapping[str, Any]) -> Net:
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
    module = vars(inspect.getmodule(builders[name]))
    # Some builders solve their net, which would compile pandapower's numba code in every process.
    plain = {"runpp": functools.partial(module["runpp"], numba=False)} if "runpp" in module else {}
    before = {key: module[key] for key in plain}
    module.update(plain)
    state = random.getstate()
    random.seed(0)  # Kerber's builders draw their house connections, and a run must repeat
    try:
        return builders[name](**options)
    except Exception as error:
        raise InputError(
            f"{name} failed with the options {options} ({error}); correct them"
        ) from None
    finally:
        module.update(before)
        random.setstate(state)


@functools.lru_cache(maxsize=4)
def _remembered(name: str, options: str) -> Net:
    """A builder takes longer than a short episode."""
    return _built(name, json.loads(options))


def _simbench(code: str) -> Net:
    try:
        import simbench
    except ImportError:
        raise InputError("SimBench nets need the extra: install mosaik-tcl[simbench]") from None
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        raise InputError(f"{code!r} is no SimBench code; {suggest(code, codes)}")
    return simbench.get_simbench_net(code)


def load(network: Any, options: dict[str, Any] | None = None, folder: Path | None = None) -> Net:
    """From a net, its JSON text, a builder's name, "simbench:CODE", or a file."""
    import pandapower

    with quiet():
        if isinstance(network, str) and network.lstrip().startswith("{"):
            net = pandapower.from_json_string(network, convert=True)
        elif isinstance(network, Path) or (isinstance(network, str) and is_file(network)):
            with located(str(network)):
                net = net_files.read((folder or Path()) / Path(network).expanduser())
        elif not isinstance(network, str):
            net = net_files.copied(network)
        elif network.startswith(SIMBENCH_PREFIX):
            net = _simbench(network.removeprefix(SIMBENCH_PREFIX))
        else:
            net = net_files.copied(
                _remembered(network, json.dumps(options or {}, sort_keys=True, default=str))
            )
    if not isinstance(net, pandapower.pandapowerNet) or net.bus.empty:
        raise InputError("is no pandapower net with buses; give a net, a builder's name or a file")
    if not (net.ext_grid.in_service.any() or (net.gen.in_service & net.gen.slack).any()):
        raise InputError("has no external grid in service; add one with create_ext_grid")
    soundness.check(net)
    if "voltLvl" in net.bus:  # SimBench, whose taps pandapower 3 would otherwise ignore
        for frame in (net.trafo, net.trafo3w):
            known = frame.reindex(columns=["tap_changer_type"]).tap_changer_type.astype(object)
            frame["tap_changer_type"] = known.where(
                known.notna() | frame.tap_step_percent.isna(), "Ratio"
            )
    return net


def add_gen(net: Net, bus: int) -> int:
    import pandapower

    with quiet():
        return int(pandapower.create_gen(net, bus, p_mw=0.0))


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
            f"{name!r} is no element; give its name in the net, or its index as in"
            ' "Line-3", "Switch-0" or "Transformer-1"'
        )
    positions(net, TABLES[kind], [int(index)])
    return TABLES[kind], int(index)
