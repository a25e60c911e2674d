"""What a three-phase flow needs beyond a balanced one, assumed where the net lacks it."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from mosaik_tcl.base.settings import Positive, Settings
from mosaik_tcl.grid.nets.networks import Net


class ZeroSequence(Settings):
    """4 is a line whose current returns through a neutral like its phases."""

    line_r0_per_r1: Positive = 4.0
    line_x0_per_x1: Positive = 4.0
    vector_group: Literal["Dyn", "YNyn", "Yzn"] = "Dyn"
    transformer_z0_per_z1: Positive = 1.0
    source_mva: Positive = 10_000.0


def _fill(frame: Any, column: str, values: Any, zero_counts: bool = False) -> int:
    """Returns how many were missing."""
    if column not in frame:
        frame[column] = values
        return len(frame)
    own, blanks = frame[column], ["", "nan", "None"]
    missing = own.isna() | own.isin(blanks if zero_counts else [*blanks, 0])
    frame[column] = own.astype(object).where(~missing, values).infer_objects()
    return int(missing.sum())


def complete(net: Net, assumed: ZeroSequence) -> list[str]:
    """Fill the gaps in the net. Returns the notices."""
    line, trafo, source = net.line, net.trafo, net.ext_grid
    ratio = assumed.transformer_z0_per_z1
    # A booster or a phase shifter has no delta, whatever the distribution transformers have.
    groups = pd.Series(assumed.vector_group, trafo.index).mask(
        trafo.vn_hv_kv < 1.2 * trafo.vn_lv_kv, "YNyn"
    )
    with pd.option_context("future.no_silent_downcasting", True):
        counts = {
            "line_r0_per_r1": _fill(
                line, "r0_ohm_per_km", line.r_ohm_per_km * assumed.line_r0_per_r1
            ),
            "line_x0_per_x1": _fill(
                line, "x0_ohm_per_km", line.x_ohm_per_km * assumed.line_x0_per_x1
            ),
            "vector_group": _fill(trafo, "vector_group", groups),
            "transformer_z0_per_z1": _fill(trafo, "vk0_percent", trafo.vk_percent * ratio),
            "source_mva": _fill(source, "s_sc_max_mva", assumed.source_mva),
        }
        _fill(trafo, "vkr0_percent", trafo.vkr_percent * trafo.vk0_percent / trafo.vk_percent)
        for frame, column, value in (
            (line, "c0_nf_per_km", line.c_nf_per_km),
            (trafo, "mag0_rx", 0.0),
            (trafo, "si0_hv_partial", 0.9),
            (source, "rx_max", 0.1),
            (source, "r0x0_max", 0.1),
        ):
            _fill(frame, column, value, zero_counts=True)
        _fill(source, "x0x_max", 1.0)
        for part in (
            ("rft", "xft", "rtf", "xtf", "gf", "bf", "gt", "bt") if len(net.impedance) else ()
        ):
            _fill(net.impedance, f"{part}0_pu", net.impedance[f"{part}_pu"], zero_counts=True)
        # A three-limb core without a delta winding has about ten times the leakage impedance.
        no_return = trafo.vector_group.astype(str).str.lower().str.startswith("yy")
        _fill(trafo, "mag0_percent", pd.Series(np.where(no_return, 1e3, 1e9), trafo.index))
    used = [f"{key} = {getattr(assumed, key)}" for key, n in counts.items() if n]
    notices = []
    if used:
        notices.append(
            f"the net lacks zero-sequence data, so it runs on {', '.join(used)}. These can"
            " move voltages by several per cent; grid.zero_sequence changes them"
        )
    return notices + [
        f"zero_sequence.{key} is not used: the net has its own values"
        for key, n in counts.items()
        if not n and getattr(assumed, key) != ZeroSequence.model_fields[key].default
    ]
