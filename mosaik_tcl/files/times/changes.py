"""Changes of the clock in a file that names no zone, and rows that only fill the skipped hour."""

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.files.times.columns import usual_step_s

# The days, as 100 × month + day, whose Sunday some country changes its clocks on.
_FORWARD = ((308, 314), (325, 407), (902, 908), (924, 1007), (1015, 1021), (1101, 1107))
_BACK = ((315, 408), (924, 930), (1025, 1107))
_SEASON_S = 200 * 86400


def mended(wall_s: Array, notes: list[str]) -> Array:
    """Undo jumps of one hour early on such a Sunday. They must alternate, and be no habit."""
    jumps_s = np.diff(wall_s) - usual_step_s(wall_s)
    rows = np.flatnonzero(np.abs(np.abs(jumps_s) - 3600) < 1e-3)
    times = pd.to_datetime(wall_s[rows + 1], unit="s")
    early = (times.dayofweek == 6) & (times.hour <= 4)
    rows, shifts_s, last = rows[early], np.zeros(wall_s.size), None
    for row, when in zip(rows, times[early], strict=True):
        forward, apart_s = jumps_s[row] > 0, np.abs(wall_s[rows] - wall_s[row])
        dated = any(
            a <= 100 * when.month + when.day <= b for a, b in (_BACK, _FORWARD)[int(forward)]
        )
        alike = (jumps_s[rows] == jumps_s[row]) & (apart_s % 86400 == 0)
        habit = (alike & (apart_s > 0) & (apart_s < _SEASON_S / 4)).any()
        again = last is not None and jumps_s[last] == jumps_s[row]
        if dated and not habit and not (again and wall_s[row] - wall_s[last] < 1.5 * _SEASON_S):
            shifts_s[row + 1], last = -jumps_s[row], row
            notes.append(
                f"the jump at {when} was read as a clock change; `timezone` overrides this"
            )
    return wall_s + shifts_s.cumsum() if shifts_s.any() else wall_s


def are_fillers(values: Array, skipped: Array) -> bool:
    """Whether the rows at times that the clock skipped are empty or zero."""
    return not np.nan_to_num(values[skipped]).any()
