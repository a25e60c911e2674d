"""Series from a scenario's tables: a file or points, as power or as plain numbers."""

from pathlib import Path

import numpy as np

from mosaik_tcl.base.errors import InputError, located
from mosaik_tcl.files import units
from mosaik_tcl.files.formats import locate
from mosaik_tcl.files.recording import DataFile
from mosaik_tcl.signals import window
from mosaik_tcl.signals.once import read_once
from mosaik_tcl.signals.series import Series
from mosaik_tcl.signals.window import Source, Span


@read_once
def read_series(
    source: Source,
    span: Span,
    folder: Path | None,
    notices: list[str],
    *,
    as_mw: bool = False,
    by_peak: bool = False,
    from_top: bool = False,
    as_share: str = "",
) -> Series:
    """The file's column over the run: as it is, in MW, or as a share of the file's peak.

    `as_share` says that the numbers are shares, and how the user would make them power.
    """
    assert source.file
    with located(f"file: {source.file}"):
        recording = DataFile(locate(source.file, folder), source).main()
        series, notes = window.cut(recording, source, span, from_top=from_top)
        notices += [f"{source.file}: {note}" for note in notes]
        if by_peak:
            peak = float(np.nanmax(np.abs(recording.values)))
            if peak == 0:
                raise InputError(f"column {recording.name!r} is 0 throughout, so it has no peak")
            return series.scaled(1 / peak)
        if as_mw:
            with located(f"column {recording.name!r}", " "):
                return series.scaled(
                    float(units.to_mw(np.ones(1), recording.unit, recording.step_s)[0])
                )
        if as_share and "%" in units.written_in(recording.name):
            return series.scaled(0.01)
        if recording.unit and as_share:
            notices.append(
                f"{source.file}: {recording.name!r} is in {recording.unit}, but is used as a plain"
                f" number; {as_share}"
            )
        return series


def points_scale(source: Source, as_mw: bool) -> float:
    """What `unit` makes of written points."""
    if source.unit is None:
        return 1.0
    unit = units.named(source.unit)
    if not as_mw or units.is_energy(unit) or units.is_temperature(unit):
        wanted = 'powers; use "MW", "kW" or "W"' if as_mw else "plain numbers here; remove it"
        raise InputError(f"unit: the points are {wanted}")
    return float(units.to_mw(np.ones(1), unit, 1.0)[0]) * units.tenths(source.unit)
