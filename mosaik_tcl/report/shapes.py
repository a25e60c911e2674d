"""What a figure is made of. The report and the PNG and SVG files draw the same ones."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.grid.nets import names
from mosaik_tcl.results.summary import GridMap

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PINK, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
INK, GREY = "#1c2430", "#9aa3ad"
OPEN = "open"  # the label of branches that are drawn dashed
PALETTE = (BLUE, ORANGE, GREEN, RED, PINK, SKY)


@dataclass
class Line:
    name: str  # empty: not in the legend
    x: Any
    y: Array
    colour: str = BLUE
    dashed: bool = False
    width: float = 1.3
    error: Array | None = None  # draws points with bars
    joined: bool = True


@dataclass
class Heat:
    x: Array
    y: Array
    z: Array  # a row for each y
    label: str


@dataclass
class Figure:
    """With `timed`, x is milliseconds since 1970 on the run's clock."""

    key: str
    title: str
    y_label: str
    lines: list[Line] = field(default_factory=list)
    heat: Heat | None = None
    timed: bool = True
    x_label: str = ""


class DrawnLimits(NamedTuple):
    vm_min_pu: float
    vm_max_pu: float
    loading_max_pct: float | None
    unbalance_max_pct: float | None
    hot_spot_max_c: float | None


@dataclass
class Map:
    key: str
    title: str
    grid: GridMap
    limits: DrawnLimits
    marked: str | None = None  # an element to point at

    def label(self, element: str) -> str:
        """Older results know only the buses' names."""
        buses = zip(self.grid["buses"], self.grid["names"], strict=True)
        own = self.grid.get("element_names")
        return names.labelled(element, {f"Bus-{i}": x for i, x in buses} if own is None else own)

    @property
    def mark(self) -> Array | None:
        places = self.places
        ends = [(a, b) for name, a, b in self.grid["branches"] if name == self.marked]
        ends += [(bus, bus) for bus in places if f"Bus-{bus}" == self.marked]
        return np.mean([places[bus] for bus in ends[0]], axis=0) if ends else None

    @property
    def places(self) -> dict[int, list[float]]:
        return dict(zip(self.grid["buses"], self.grid["places"], strict=True))

    @property
    def worst_pu(self) -> Array:
        """Each bus's voltage furthest from 1 pu; NaN if it was never supplied."""
        low, high = np.array(self.grid["vm_min_pu"]), np.array(self.grid["vm_max_pu"])
        return np.where(high == 0, np.nan, np.where(1 - low > high - 1, low, high))

    @property
    def scale_pu(self) -> tuple[float, float, float]:
        """The colours' ends, which are the limits, and the voltage that is white."""
        low, high = self.limits.vm_min_pu, self.limits.vm_max_pu
        return low, 1.0 if low < 1 < high else (low + high) / 2, high

    def branches_by_loading(self) -> list[tuple[str, str, list[tuple[str, int, int, float]]]]:
        """For each class of loading its label, its colour and its branches."""
        own = self.grid["limits"]["loading_max_pct"] if "limits" in self.grid else None
        labels = (
            "loading to 50 % of its limit",
            "to 80 %",
            "to 100 %",
            "above its limit",
            OPEN,
            "unrated",
        )
        classes: list[list[Any]] = [[] for _ in labels]
        for name, a, b in self.grid["branches"]:
            pct = self.grid["loading_max_pct"].get(name, 0.0)
            limit = self.limits.loading_max_pct if own is None else own.get(name)
            number = int(np.searchsorted((0.5, 0.8, 1), pct / limit)) if limit else -1
            # An event may have closed it. Open at one end, it carries only its charging current.
            number = -2 if name in self.grid.get("open", ()) and pct < 5 else number
            classes[number].append((name, a, b, pct))
        found = zip(labels, (GREY, GREEN, ORANGE, "#c1121f", INK, SKY), classes, strict=True)
        return [each for each in found if each[2]]


@dataclass
class Tiles:
    """A table of ratios as colours: blue below 1, red above."""

    key: str
    title: str
    rows: list[str]
    columns: list[str]
    ratios: Array
    label: str

    @property
    def shades(self) -> Array:
        """From −1 to 1, for a quarter to four times."""
        return np.asarray(np.clip(np.log(np.maximum(self.ratios, 1e-9)) / np.log(4), -1, 1))


Drawn = Figure | Map | Tiles
