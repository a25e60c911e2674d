"""A stored result that can also show itself."""

import html
import shutil
from pathlib import Path

from mosaik_tcl.report import figures, page
from mosaik_tcl.results import folders
from mosaik_tcl.results.stored import OWN_FILES, REPORT, SUMMARY, StoredResult, read_summary


class Result(StoredResult):
    """A run's result, in its folder. In a notebook it shows its report.

    Attributes:
        summary (dict): The figures of summary.json, as a dict. docs/results.md lists its keys.
        timeseries: timeseries.csv as a DataFrame, with a row for each step.
        homes: homes.csv as a DataFrame, with a row for each home. None if the run has none.
        partial: True if the run was interrupted, failed, or is still going.
        folder (Path): Where the files are.
    """

    def save(self, folder: str | Path, *, overwrite: bool = False) -> "Result":
        """Copy the result, with its report, and return the copy.

        Args:
            folder: Where to.
            overwrite: Replace a result that is there.
        """
        folder = Path(folder)
        if folder.resolve() != self.folder.resolve():
            with folders.claimed(folder, overwrite, SUMMARY), folders.writing(folder):
                folders.make(folder, OWN_FILES)
                folders.write_json(
                    folder / SUMMARY, self.summary | {"status": "running", "partial": True}
                )
                skipped = shutil.ignore_patterns(SUMMARY, folders.LOCK)
                shutil.copytree(self.folder, folder, dirs_exist_ok=True, ignore=skipped)
                folders.write_json(folder / SUMMARY, self.summary)
        folders.write_text(folder / REPORT, page.page(self))
        return load(folder)

    def export_figures(
        self, folder: str | Path, formats: tuple[str, ...] = ("png", "svg")
    ) -> list[Path]:
        """Write each of the report's figures as a file, for papers, and return the paths.

        Args:
            folder: Where to.
            formats: Any of "png", "svg" and "pdf".
        """
        from mosaik_tcl.report import static_plots  # matplotlib is slow to import

        return static_plots.export(figures.of_result(self), Path(folder), formats)

    def __repr__(self) -> str:
        return (
            f"<Result {self.summary['scenario']['name']!r}, {self.summary['status']}, in"
            f" {self.folder}>"
        )

    def _repr_html_(self) -> str:
        # In a frame, so that the page's style and scripts stay out of the notebook's.
        text = html.escape(page.page(self))
        return (
            '<div><iframe sandbox="allow-scripts" style="width:100%;height:720px;border:0"'
            f' srcdoc="{text}"></iframe></div>'
        )


def load(folder: str | Path) -> Result:
    """Reopen a result, whole or partial, of this or an earlier release. It runs no code.

    Args:
        folder: The folder that has its summary.json.
    """
    return Result(Path(folder).resolve(), read_summary(folder))
