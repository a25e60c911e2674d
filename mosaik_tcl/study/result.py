"""A result folder, open for reading."""

import html
import io
import json
import shutil
import tempfile
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mosaik_tcl.errors import InputError
from mosaik_tcl.study import folders
from mosaik_tcl.study.scenario_file import STORED_NAME

if TYPE_CHECKING:
    from mosaik_tcl.study.scenario import Scenario

FORMAT_VERSION = 1
SUMMARY, TIMESERIES, REPORT = "summary.json", "timeseries.csv", "report.html"
SNAPSHOTS, GRID, FIGURES = "snapshots.npz", "grid.json", "figures"
# The summary goes first, so that a folder being replaced never passes for a whole one.
OWN_FILES = (SUMMARY, TIMESERIES, REPORT, SNAPSHOTS, GRID, FIGURES, STORED_NAME)


class Result:
    """`summary` is summary.json and `timeseries` is timeseries.csv; docs/results.md has both."""

    def __init__(self, folder: Path, summary: dict[str, Any]) -> None:
        self.folder, self.summary = folder, summary
        self._temporary: tempfile.TemporaryDirectory[str] | None = None

    @property
    def partial(self) -> bool:
        """True if the run was interrupted, failed, or is still going."""
        return bool(self.summary["partial"])

    def _rows(self, **options: Any) -> Any:
        source: Path | io.BytesIO = self.folder / TIMESERIES
        if self.summary["status"] == "running":  # killed outright, perhaps in mid-line
            data = (self.folder / TIMESERIES).read_bytes()
            source = io.BytesIO(data[: data.rfind(b"\n") + 1])
        return pd.read_csv(source, float_precision="round_trip", **options)

    @cached_property
    def timeseries(self) -> pd.DataFrame:
        try:
            frame = self._rows()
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
            frame["time"] = frame["time"].dt.tz_convert(zone)
        return frame

    @cached_property
    def scenario(self) -> "Scenario":
        """The stored scenario, with its stored input files. It runs again to the same numbers."""
        from mosaik_tcl.study.scenario import Scenario

        scenario = Scenario.load(self.folder / STORED_NAME)
        scenario._keep_alive = self._temporary
        return scenario

    @cached_property
    def snapshots(self) -> dict[str, Any]:
        """Sample temperatures and densities over time."""
        if not (self.folder / SNAPSHOTS).is_file():
            return {}
        with np.load(self.folder / SNAPSHOTS) as arrays:
            return dict(arrays)

    @cached_property
    def grid(self) -> dict[str, Any] | None:
        """The feeder's drawing, and the worst value of each of its elements."""
        path = self.folder / GRID
        return dict(json.loads(path.read_text(encoding="utf-8"))) if path.is_file() else None

    def save(self, folder: str | Path, *, overwrite: bool = False) -> "Result":
        """Copy the result, with its report, to `folder`."""
        from mosaik_tcl.study import report

        folder = Path(folder)
        if folder.resolve() != self.folder.resolve():
            folders.check_free(folder, overwrite, SUMMARY)
            folders.make(folder, OWN_FILES)
            shutil.copytree(
                self.folder, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns(SUMMARY)
            )
            folders.write_json(folder / SUMMARY, self.summary)
        folders.write_text(folder / REPORT, report.page(self))
        return load(folder)

    def export_figures(
        self, folder: str | Path, formats: tuple[str, ...] = ("png", "svg")
    ) -> list[Path]:
        """Write each of the report's figures as a file, for papers."""
        from mosaik_tcl.study import figures, static_plots

        return static_plots.export(figures.of_result(self), Path(folder), formats)

    def __repr__(self) -> str:
        return (
            f"<Result {self.summary['scenario']['name']!r}, {self.summary['status']}, in"
            f" {self.folder}>"
        )

    def _repr_html_(self) -> str:
        from mosaik_tcl.study import report

        # In a frame, so that the page's style and scripts stay out of the notebook's.
        page = html.escape(report.page(self))
        return (
            '<div><iframe sandbox="allow-scripts" style="width:100%;height:720px;border:0"'
            f' srcdoc="{page}"></iframe></div>'
        )


def load(folder: str | Path) -> Result:
    """Reopen a result folder, whole or partial."""
    path = Path(folder) / SUMMARY
    try:
        summary = json.loads(path.read_text(encoding="utf-8-sig"))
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
    return Result(Path(folder).resolve(), summary)
