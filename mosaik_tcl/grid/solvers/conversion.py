"""A pandapower net as power-grid-model's input, without the powers that change."""

import contextlib
import copy
import hashlib
import io
from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.grid.background import DRIVEN, without_folded
from mosaik_tcl.grid.nets.networks import Net, quiet
from mosaik_tcl.grid.solvers import coverage
from mosaik_tcl.grid.solvers.flow import Unsupported

_STIFF_SOURCE_VA = 1e20  # runpp's external grid has no impedance
_MOST_KEPT = 4
_converted: dict[bytes, dict[Any, Array]] = {}


def has_zip_loads(net: Net) -> bool:
    return bool(
        net.load[net.load.in_service].filter(regex="^const_[zi]").fillna(0).to_numpy().any()
    )


def _fold_taps(trafo: Any) -> None:
    """Move into the rated voltages the taps that power-grid-model has no place for."""
    for tap in ("tap2", "tap"):
        own = trafo.reindex(
            columns=[f"{tap}_{x}" for x in ("pos", "neutral", "min", "max", "step_percent")]
        )
        position, neutral, low, high, step_pct = own.to_numpy(dtype=float).T
        whole = (position % 1 == 0) & (neutral % 1 == 0) & (low <= position) & (position <= high)
        kind, side = trafo.reindex(columns=[f"{tap}_changer_type", f"{tap}_side"]).to_numpy().T
        folded = np.isin(kind.astype(str), ("Ratio", "Symmetrical")) & ~(whole & (tap == "tap"))
        factor = 1 + np.nan_to_num((position - neutral) * step_pct / 100) * folded
        for x in ("hv", "lv") if folded.any() else ():
            trafo[f"vn_{x}_kv"] *= np.where(side.astype(str) == x, factor, 1.0)
        if tap == "tap" and folded.any():
            trafo.loc[folded, own.columns] = 0.0


def _bare(net: Net) -> Net:
    bare = without_folded(copy.copy(net))
    for table in coverage.FALLBACK_TABLES:  # none is in service
        if table in net:
            bare[table] = net[table].iloc[:0]
    for table in (*DRIVEN, "line", "trafo", "trafo3w", "switch"):
        bare[table] = net[table].iloc[: 0 if table in DRIVEN else None].copy()
    _fold_taps(bare.trafo)
    # The converter overlooks buses that are out of service.
    off = net.bus.index[~net.bus.in_service]
    for table in ("trafo", "trafo3w"):
        frame = bare[table]
        frame.loc[frame.filter(regex="v_bus$").isin(off).any(axis=1), "in_service"] = False
        frame.loc[
            frame.reindex(columns=["tap_changer_type"]).isna().all(axis=1), "tap_step_percent"
        ] = 0.0
        # After a pickle, it no longer knows this column for text.
        frame["tap_side"] = np.array(frame.tap_side.tolist(), object)
        # It trips over gaps in these, and a three-phase flow sets them itself.
        bare[table] = frame.drop(
            columns=frame.filter(regex="^(vector_group|vkr?0|mag0|si0)").columns
        )
    zero = bare.line.filter(regex="^[rxcg]0_").columns
    bare.line[zero] = bare.line[zero].astype(float)
    switch = bare.switch
    switch.loc[(switch.et == "b") & (switch.bus.isin(off) | switch.element.isin(off)), "closed"] = (
        False
    )
    return bare


def fingerprint(net: Net) -> bytes:
    """Of all that a conversion rests on."""
    tables = ("bus", "ext_grid", "line", "trafo", "trafo3w", "switch", "shunt", "ward")
    parts = [(list(net[t].index), list(net[t]), net[t].to_numpy().tolist()) for t in tables]
    return hashlib.sha256(repr((parts, net.f_hz, net.sn_mva)).encode()).digest()


def converted(net: Net, key: bytes) -> dict[Any, Array]:
    """`key` is the net's fingerprint, by which the runs of a batch share one conversion."""
    if key not in _converted:
        data = _convert(net)
        while len(_converted) >= _MOST_KEPT:
            del _converted[next(iter(_converted))]
        _converted[key] = data
    return {name: array.copy() for name, array in _converted[key].items()}


def _convert(net: Net) -> dict[Any, Array]:
    from power_grid_model_io.converters import PandaPowerConverter

    if not net.ext_grid.in_service.any():
        raise Unsupported("no external grid is in service")
    try:
        with quiet(), contextlib.redirect_stdout(io.StringIO()):
            converter = PandaPowerConverter(system_frequency=net.f_hz)
            data, _ = converter.load_input_data(_bare(net), make_extra_info=False)
    except Exception as error:
        raise Unsupported(f"it cannot convert the net ({error})") from None
    off = net.bus.index[~net.bus.in_service]
    for end in ("from", "to") if "line" in data else ():
        data["line"][f"{end}_status"][net.line[f"{end}_bus"].isin(off).to_numpy()] = 0
    data["source"]["sk"] = _STIFF_SOURCE_VA
    return dict(data)


def add_loads(data: dict[Any, Array], kind: str, count: int) -> Array:
    """An empty constant-power load at each bus. Returns the array that updates them."""
    from power_grid_model import initialize_array

    loads = initialize_array("input", kind, count)
    loads["id"] = 1 + max(each["id"].max(initial=0) for each in data.values()) + np.arange(count)
    loads["node"], loads["status"], loads["type"] = data["node"]["id"], 1, 0
    loads["p_specified"] = loads["q_specified"] = 0.0
    data[kind] = np.concatenate([loads, data[kind]], dtype=loads.dtype) if kind in data else loads
    update = initialize_array("update", kind, count)
    update["id"] = loads["id"]
    return np.asarray(update)
