"""An episode so far, as text and as a picture."""

from typing import NamedTuple

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.settings import clock
from mosaik_tcl.control.protocol import Observation
from mosaik_tcl.report.shapes import GREY, INK, PALETTE


class Moment(NamedTuple):
    time_s: float
    p_mw: float
    p_expected_mw: float
    p_ref_mw: float  # NaN if there is none
    offset_k: float

    @classmethod
    def of(cls, seen: Observation) -> "Moment":
        asked_mw = seen.p_ref_mw if seen.has_reference else np.nan
        expected_mw = seen.p_expected_mw or 0.0
        return cls(seen.time_s, seen.p_tracked_mw, expected_mw, asked_mw, seen.setpoint_offset_k)


def as_text(now: Moment) -> str:
    asked = "" if np.isnan(now.p_ref_mw) else f", reference {now.p_ref_mw:.4g} MW"
    return (
        f"{clock(now.time_s)}: {now.p_mw:.4g} MW, expected {now.p_expected_mw:.4g} MW{asked};"
        f" offset {now.offset_k:+.2f} K"
    )


def as_pixels(moments: list[Moment], duration_s: float) -> Array:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    time_s, p_mw, expected_mw, ref_mw, offset_k = np.transpose(moments)
    figure, hours = Figure((6.4, 4.0), 100, layout="constrained"), time_s / 3600
    above, below = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    above.plot(hours, expected_mw, color=GREY, label="expected")
    if np.isfinite(ref_mw).any():
        above.plot(hours, ref_mw, "--", color=INK, label="reference")
    above.plot(hours, p_mw, color=PALETTE[0], label="power")
    above.legend(loc="upper right")
    above.set(ylabel="MW")
    below.plot(hours, offset_k, color=PALETTE[1])
    below.set(xlim=(0, duration_s / 3600), xlabel="hours into the episode", ylabel="offset, K")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[:, :, :3]
