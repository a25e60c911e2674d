"""Find what no solver could work with, before the run and by the element's name."""

import numpy as np
import pandas as pd

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.grid.nets.net_files import Net

_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_ABOVE_0 = {
    "bus": ("vn_kv",),
    "ext_grid": ("vm_pu",),
    "gen": ("vm_pu",),
    "line": ("length_km", "parallel"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel"),
    "trafo3w": tuple(
        f"{what}_{side}_{unit}"
        for what, unit in (("sn", "mva"), ("vn", "kv"))
        for side in ("hv", "mv", "lv")
    ),
    "impedance": ("sn_mva",),
}
_MENDS = {"length_km": "give it a length, or join its buses by a closed switch"}
# The parts of a series impedance, which must be numbers and not all 0.
_IMPEDANCES = {
    "line": ("r_ohm_per_km", "x_ohm_per_km"),
    "trafo": ("vk_percent",),
    "trafo3w": ("vk_hv_percent", "vk_mv_percent", "vk_lv_percent"),
    "impedance": ("rft_pu", "xft_pu"),
}
_NUMBERS = {"line": ("c_nf_per_km",), "trafo": ("vkr_percent", "pfe_kw", "i0_percent")}


def _refuse(table: str, frame: pd.DataFrame, wrong: np.ndarray, why: str) -> None:
    for index in frame.index[wrong]:
        name = frame.at[index, "name"] if "name" in frame else None
        named = f" ({name!r})" if isinstance(name, str) else ""
        raise InputError(f"{table} {index}{named} {why}")


def check(net: Net) -> None:
    for table in (*_ABOVE_0, "load", "sgen", "storage", "shunt", "asymmetric_load", "switch"):
        frame = net[table]
        if frame.empty:
            continue
        for column in (each for each in _BUS_COLUMNS if each in frame):
            missing = ~np.isin(frame[column].to_numpy(), net.bus.index)
            _refuse(table, frame, missing, f"has a {column} that is not in the net; correct it")
        used = frame.in_service.to_numpy(dtype=bool) if "in_service" in frame else True
        for column in _ABOVE_0.get(table, ()):
            wrong = used & ~(frame[column].to_numpy(dtype=float) > 0)
            mend = _MENDS.get(column, "fill it in")
            _refuse(table, frame, wrong, f"has no {column} above 0; {mend}")
        for column in (*_IMPEDANCES.get(table, ()), *_NUMBERS.get(table, ())):
            wrong = used & ~np.isfinite(frame[column].to_numpy(dtype=float))
            _refuse(table, frame, wrong, f"has no {column}; fill it in")
        if parts := _IMPEDANCES.get(table):
            none = used & ~np.any([frame[each].to_numpy(dtype=float) for each in parts], axis=0)
            why = f"has no impedance; give it {' or '.join(parts)}, or use a closed switch"
            _refuse(table, frame, none, why)
    trafo = net.trafo
    beyond = (trafo.vkr_percent.abs() > trafo.vk_percent.abs()) & trafo.in_service
    why = "has a vkr_percent above its vk_percent, of which it is a part; correct them"
    _refuse("trafo", trafo, beyond.to_numpy(dtype=bool), why)
