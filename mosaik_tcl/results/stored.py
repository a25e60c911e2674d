"""A result folder, open for reading."""

import io
import json
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.files import zones
from mosaik_tcl.files.csv_text import from_text
from mosaik_tcl.results.summary import GridMap, Summary
from mosaik_tcl.scenario.toml_file import STORED_NAME, SUMMARY_NAME

if TYPE_CHECKING:
    from mosaik_tcl.scenario.schema import Scenario

FORMAT_VERSION = 4
SUMMARY, TIMESERIES, REPORT = SUMMARY_NAME, "timeseries.csv", "report.html"
SNAPSHOTS, GRID, HOMES, FIGURES = "snapshots.npz", "grid.json", "homes.csv", "figures"
# The summary goes first, so that a folder being replaced never passes for a whole one.
_OWN_FIGURES = (
    "(tracking|error|units|offset|rate|disturbance|ambient|voltage|loading|map|backup|hot-spot|taps"
    r"|price_per_mwh|carbon_kg_per_mwh|populations"
    r"|unbalance|phase-(power|voltage|loading)|(temperatures|density-on|density-off)(-\d+)?)"
    r"\.(png|svg|pdf)"
)
OWN_FILES = (
    SUMMARY,
    TIMESERIES,
    REPORT,
    SNAPSHOTS,
    GRID,
    HOMES,
    f"{FIGURES}/{_OWN_FIGURES}",
    STORED_NAME,
)
_NAMES = ("bus_name", "load")  # the net's own text in homes.csv


class StoredResult:
    """`summary` is summary.json and `timeseries` is timeseries.csv; docs/results.md has both."""

    def __init__(self, folder: Path, summary: Summary, temporary: object = None) -> None:
        """`temporary` is what keeps a temporary folder from being removed."""
        self.folder, self.summary, self._temporary = folder, summary, temporary

    @property
    def partial(self) -> bool:
        """True if the run was interrupted, failed, or is still going."""
        return bool(self.summary["partial"])

    def rows(self, **options: Any) -> Any:
        """timeseries.csv through `pandas.read_csv`, which can read it in chunks."""
        source: Path | io.BytesIO = self.folder / TIMESERIES
        if self.summary["status"] == "running":  # killed outright, perhaps in mid-line
            data = (self.folder / TIMESERIES).read_bytes()
            source = io.BytesIO(data[: data.rfind(b"\n") + 1])
        return pd.read_csv(source, float_precision="round_trip", **options)

    @cached_property
    def timeseries(self) -> pd.DataFrame:
        try:
            frame = self.rows()
        except pd.errors.EmptyDataError:
            return pd.DataFrame(columns=["time", "time_s"])
        except (OSError, ValueError) as error:
            raise InputError(f"{self.folder / TIMESERIES}: cannot be read ({error})") from None
        if len(frame) != self.summary.get("steps", len(frame)):
            raise InputError(
                f"{self.folder / TIMESERIES}: has {len(frame)} rows of"
                f" {self.summary['steps']}; copy it again"
            )
        time = self.summary["scenario"]["time"]
        zone = time.get("timezone")
        frame["time"] = pd.to_datetime(frame["time"], format="ISO8601", utc=bool(zone))
        if zone:
            frame["time"] = frame["time"].dt.tz_convert(zones.named(zone))
        return frame

    @cached_property
    def homes(self) -> pd.DataFrame | None:
        """homes.csv, with a row for each home. None if the run has no results by home."""
        if not self.summary.get("homes"):
            return None
        try:
            return pd.read_csv(self.folder / HOMES, converters=dict.fromkeys(_NAMES, from_text))
        except (OSError, ValueError) as error:
            raise InputError(f"{self.folder / HOMES}: cannot be read ({error})") from None

    @cached_property
    def scenario(self) -> "Scenario":
        """The stored scenario, with its stored input files. It runs again to the same numbers."""
        from mosaik_tcl.scenario.schema import Scenario

        scenario = Scenario.load(self.folder / STORED_NAME)
        scenario.keep_alive(self._temporary)
        return scenario

    @cached_property
    def snapshots(self) -> dict[str, Array]:
        """Sample temperatures and densities over time."""
        if not (self.folder / SNAPSHOTS).is_file():
            return {}
        with np.load(self.folder / SNAPSHOTS) as arrays:
            return dict(arrays)

    @cached_property
    def grid(self) -> GridMap | None:
        """The feeder's drawing, and the worst value of each of its elements."""
        path = self.folder / GRID
        return json.loads(path.read_text(encoding="utf-8")) if path.is_file() else None


def read_summary(folder: str | Path) -> Summary:
    path = Path(folder) / SUMMARY
    try:
        summary: Summary = json.loads(path.read_text(encoding="utf-8-sig"))
        version = int(summary["format_version"])
    except OSError:
        raise InputError(f"{folder}: has no {SUMMARY}; name a folder that `run` wrote") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path}: is damaged or no summary of a run; run its {STORED_NAME} again"
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format {version}, and this release reads up to"
            f" {FORMAT_VERSION}; upgrade mosaik-tcl"
        )
    return summary
