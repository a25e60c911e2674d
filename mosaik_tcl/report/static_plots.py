"""Figures as PNG and SVG files, through matplotlib without pyplot's global state."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import dates, rc_context
from matplotlib.collections import LineCollection
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure as Canvas

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.report.shapes import INK, OPEN, RED, Drawn, Map, Tiles
from mosaik_tcl.results import folders

# Names are users' text, so no $ may start mathematics.
_STYLE = {
    "font.size": 9,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def _times(ms: Any) -> Any:
    return np.asarray(ms).astype("datetime64[ms]")


def _draw_map(axes: Any, figure: Map) -> None:
    places = figure.places
    for label, colour, branches in figure.branches_by_loading():
        segments = [(places[a], places[b]) for _, a, b, _ in branches]
        style: Any = (
            {"linewidths": 0.8, "linestyles": "--"} if label == OPEN else {"linewidths": 1.8}
        )
        axes.add_collection(LineCollection(segments, colors=colour, label=label, **style))
    (low, white, high), size = figure.scale_pu, 45 if len(places) < 100 else 12
    dots = axes.scatter(
        *np.array(list(places.values())).T,
        c=figure.worst_pu,
        s=size,
        cmap="RdBu",
        zorder=3,
        norm=TwoSlopeNorm(white, low, high),
        edgecolors=INK,
        linewidths=0.4,
    )
    axes.figure.colorbar(dots, ax=axes, label="worst voltage, pu")
    if (mark := figure.mark) is not None:
        axes.scatter(
            *mark,
            s=400,
            facecolors="none",
            edgecolors=RED,
            linewidths=2,
            zorder=4,
            label=figure.label(str(figure.marked)).replace("$", r"\$"),
        )
    axes.set_axis_off()


def _draw_tiles(axes: Any, figure: Tiles) -> None:
    image = axes.imshow(figure.shades, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto")
    axes.set_xticks(range(len(figure.columns)), figure.columns, rotation=60, ha="right", fontsize=7)
    axes.set_yticks(range(len(figure.rows)), figure.rows, fontsize=7)
    for (row, column), ratio in np.ndenumerate(figure.ratios):
        if np.isfinite(ratio):
            colour = "white" if abs(figure.shades[row, column]) > 0.6 else INK
            axes.text(
                column,
                row,
                f"{ratio:.2f}".lstrip("0"),
                ha="center",
                va="center",
                fontsize=5.5,
                color=colour,
            )
    bar = axes.figure.colorbar(image, ax=axes, label=figure.label, pad=0.01, aspect=40)
    bar.set_ticks([-1, -0.5, 0, 0.5, 1], labels=["¼", "½", "1", "2", "4"])


def _draw(axes: Any, figure: Drawn) -> None:
    axes.set_title(figure.title, loc="left", fontweight="bold", fontsize=10)
    if isinstance(figure, Map):
        _draw_map(axes, figure)
    elif isinstance(figure, Tiles):
        _draw_tiles(axes, figure)
    else:
        for line in figure.lines:
            x = _times(line.x) if figure.timed else line.x
            style = {"color": line.colour, "linewidth": line.width, "label": line.name or None}
            style["linestyle"] = "none" if not line.joined else "--" if line.dashed else "-"
            if line.error is None:
                axes.plot(x, line.y, **style)
            else:
                axes.errorbar(x, line.y, line.error, marker="o", markersize=4, capsize=3, **style)
        if heat := figure.heat:
            top = np.quantile(heat.z, 0.998) or None
            mesh = axes.pcolormesh(
                _times(heat.x), heat.y, heat.z, cmap="Blues", vmin=0, vmax=top, rasterized=True
            )
            axes.figure.colorbar(mesh, ax=axes, label=heat.label, pad=0.01)
        else:
            axes.grid(alpha=0.25)
        axes.set(xlabel=figure.x_label, ylabel=figure.y_label)
        if figure.timed:
            axes.xaxis.set_major_formatter(
                dates.ConciseDateFormatter(axes.xaxis.get_major_locator(), show_offset=False)
            )
            axes.margins(x=0)
    labels = axes.get_legend_handles_labels()[1]
    if (
        len(figure.title) + sum(len(label) + 6 for label in labels) > 100
    ):  # no room beside the title
        axes.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    elif labels:
        axes.legend(
            frameon=False,
            ncols=6,
            loc="lower right",
            bbox_to_anchor=(1, 0.98),
            borderaxespad=0,
            columnspacing=1,
        )


def save(figures: Sequence[Drawn], path: Path, height_in: float = 2.6) -> Path:
    """One file with the figures above each other. `height_in` is that of a plot of lines."""
    heights = [
        5.0
        if isinstance(f, Map)
        else 1.8 + 0.17 * len(f.rows)
        if isinstance(f, Tiles)
        else height_in
        for f in figures
    ]
    with rc_context(_STYLE):  # type: ignore[arg-type]
        canvas = Canvas(figsize=(8, sum(heights)), layout="constrained")
        grid = canvas.subplots(len(figures), squeeze=False, height_ratios=heights)
        for axes, figure in zip(grid[:, 0], figures, strict=True):
            _draw(axes, figure)
        with folders.writing(path):
            canvas.savefig(path, dpi=130)
    return path


def export(figures: Sequence[Drawn], folder: Path, formats: Sequence[str]) -> list[Path]:
    for kind in set(formats) - {"png", "svg", "pdf"}:
        raise InputError(f"format: {kind!r} is unknown; use png, svg or pdf")
    folders.make(folder)
    return [
        save([figure], folder / f"{figure.key}.{kind}") for figure in figures for kind in formats
    ]
