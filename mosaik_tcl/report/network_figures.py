"""The figures of a result's feeder."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.report.shapes import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    SKY,
    Drawn,
    DrawnLimits,
    Figure,
    Line,
    Map,
)
from mosaik_tcl.results.summary import GridMap

_PHASE_COLOURS = dict(zip("abc", (BLUE, ORANGE, GREEN), strict=True))


def nearest_limits(given: Mapping[str, Any], grid: GridMap | None) -> DrawnLimits:
    """The limits of the elements that reach the extremes. Unrated branches have none."""
    limits = DrawnLimits(
        given["vm_min_pu"],
        given["vm_max_pu"],
        given["loading_max_pct"],
        given.get("unbalance_max_pct"),
        given.get("hot_spot_max_c"),
    )
    if not grid or "limits" not in grid:
        return limits
    own, low, loading = grid["limits"], np.array(grid["vm_min_pu"]), grid["loading_max_pct"]
    busiest = max(own["loading_max_pct"], key=lambda name: loading[name], default=None)
    # A source that is held at one voltage has that as both its limits.
    free = np.array(own["vm_min_pu"]) < np.array(own["vm_max_pu"])
    return limits._replace(
        vm_min_pu=own["vm_min_pu"][int(np.where((low > 0) & free, low, 9).argmin())],
        vm_max_pu=own["vm_max_pu"][int((np.array(grid["vm_max_pu"]) * free).argmax())],
        loading_max_pct=own["loading_max_pct"][busiest] if busiest else None,
    )


def map_of(grid: GridMap, limits: Mapping[str, Any], title: str, marked: str | None = None) -> Map:
    drawn = "" if grid["geodata"] else " (schematic: the net has no geodata)"
    return Map("map", title + drawn, grid, nearest_limits(limits, grid), marked)


def of(
    frame: pd.DataFrame, x: Array, given: Mapping[str, Any], grid: GridMap | None
) -> list[Drawn]:
    limits = nearest_limits(given, grid)

    def pair(pattern: str, named: bool = True) -> list[Line]:
        means = frame.columns.intersection([pattern.format("_mean")]).tolist()
        return [
            Line(
                "uncontrolled" if named else "",
                x,
                frame[pattern.format("_baseline")].to_numpy(),
                GREY,
                width=1.0,
            ),
            Line(
                "controlled" if named else "",
                x,
                frame[pattern.format("")].to_numpy(),
                SKY if means else BLUE,
            ),
            *(
                Line("at the step's mean" if named else "", x, frame[name].to_numpy(), width=1.0)
                for name in means
            ),
        ]

    def limit(value: float | None, name: str = "limit") -> list[Line]:
        return [Line(name, x[[0, -1]], np.full(2, value), RED, True, 1.0)] if value else []

    def phases(pattern: str) -> list[Line]:
        return [
            Line(f"phase {p}", x, frame[pattern.format(p)].to_numpy(), c, width=1.0)
            for p, c in _PHASE_COLOURS.items()
        ]

    voltages = [
        *pair("vm_min{}_pu"),
        *pair("vm_max{}_pu", False),
        *limit(limits.vm_min_pu),
        *limit(limits.vm_max_pu, ""),
    ]
    figures: list[Drawn] = [Figure("voltage", "Lowest and highest voltage", "pu", voltages)]
    if limits.loading_max_pct:
        lines = pair("loading_max{}_pct") + limit(limits.loading_max_pct)
        figures.append(Figure("loading", "Highest loading of a branch", "%", lines))
    if "unbalance_max_pct" in frame:
        figures += [
            Figure("phase-power", "Import on each phase", "MW", phases("p_feeder_{}_mw")),
            Figure(
                "phase-voltage",
                "Lowest voltage on each phase",
                "pu",
                phases("vm_min_{}_pu") + limit(limits.vm_min_pu),
            ),
            Figure(
                "phase-loading",
                "Highest loading on each phase",
                "%",
                phases("loading_max_{}_pct") + limit(limits.loading_max_pct),
            ),
            Figure(
                "unbalance",
                "Highest voltage unbalance",
                "%",
                pair("unbalance_max{}_pct") + limit(limits.unbalance_max_pct),
            ),
        ]
    if "hot_spot_c" in frame:
        lines = pair("hot_spot{}_c") + limit(limits.hot_spot_max_c)
        figures.append(Figure("hot-spot", "Hot spot of the hottest transformer", "°C", lines))
    if "tap_operations" in frame:
        figures.append(Figure("taps", "Tap operations so far", "", pair("tap_operations{}")))
    return figures + ([map_of(grid, given, "Worst voltage and loading")] if grid else [])
