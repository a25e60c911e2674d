"""Figures as data for plotly.js."""

import base64
import html
from typing import Any

import numpy as np

from mosaik_tcl.grid.nets import names
from mosaik_tcl.report.shapes import INK, OPEN, RED, Drawn, Line, Map, Tiles

Json = dict[str, Any]


def _text(text: str) -> str:
    """plotly.js reads some HTML in labels, and users' names must stay text."""
    return html.escape(text, quote=False)


def _packed(values: Any, dtype: str = "f4") -> Any:
    array = np.asarray(values)
    if array.dtype.kind not in "fiu":
        return [_text(str(value)) for value in values]
    data = base64.b64encode(np.ascontiguousarray(array, f"<{dtype}").tobytes()).decode()
    return {"dtype": dtype, "bdata": data, "shape": ",".join(map(str, array.shape))}


def _line(line: Line, y_type: str = "f4") -> Json:
    trace: Json = {
        "x": _packed(line.x, "f8"),
        "y": _packed(line.y, y_type),
        "name": _text(line.name),
        "showlegend": bool(line.name),
        "mode": "lines",
        "line": {
            "color": line.colour,
            "width": line.width * 1.2,
            "dash": "dash" if line.dashed else "solid",
        },
    }
    if line.error is not None:
        trace["mode"] = "lines+markers" if line.joined else "markers"
        trace["error_y"] = {
            "array": np.nan_to_num(line.error).tolist(),
            "color": line.colour,
            "thickness": 1,
        }
    return trace


def _dots(points: Any, labels: list[str], marker: Json) -> Json:
    x, y = (_packed(axis, "f8") for axis in np.transpose(points))
    hover = {"hoverinfo": "text", "text": labels}
    return {"x": x, "y": y, "mode": "markers", "showlegend": False, "marker": marker} | hover


def _map(figure: Map) -> Json:
    places, grid, traces = figure.places, figure.grid, []
    for label, colour, branches in figure.branches_by_loading():
        ends = np.array([(places[a], places[b], (np.nan, np.nan)) for _, a, b, _ in branches])
        x, y, dashed = ends[:, :, 0].ravel(), ends[:, :, 1].ravel(), label == OPEN
        path = _line(Line(label, x, y, colour, dashed, 0.8 if dashed else 2.5), "f8")
        path["hoverinfo"] = "skip"
        labels = [f"{_text(figure.label(name))}: {pct:.0f} %" for name, _, _, pct in branches]
        traces += [path, _dots(ends[:, :2].mean(axis=1), labels, {"color": colour, "size": 3})]
    buses = zip(grid["buses"], grid["names"], grid["vm_min_pu"], grid["vm_max_pu"], strict=True)
    low, white, high = figure.scale_pu
    marker = {
        "color": _packed(figure.worst_pu),
        "colorscale": [[0, "#b2182b"], [(white - low) / (high - low), "#f7f7f7"], [1, "#2166ac"]],
        "cmin": low,
        "cmax": high,
        "size": 13 if len(places) < 100 else 7,
        "line": {"color": INK, "width": 0.6},
        "colorbar": {"title": {"text": "pu"}, "thickness": 10},
    }
    labels = [
        f"{_text(names.label(f'Bus-{bus}', name))}<br>{low:.4f} to {high:.4f} pu"
        for bus, name, low, high in buses
    ]
    if (mark := figure.mark) is not None:
        ring = {"symbol": "circle-open", "size": 26, "color": RED, "line": {"width": 3}}
        name = _text(figure.label(str(figure.marked)))
        traces.append(_dots([mark], [name], ring) | {"showlegend": True, "name": name})
    traces.append(_dots(list(places.values()), labels, marker))
    hidden = {"visible": False}
    return {
        "data": traces,
        "layout": {"height": 520, "xaxis": hidden, "yaxis": hidden, "hovermode": "closest"},
    }


def _tiles(figure: Tiles) -> Json:
    trace = {
        "type": "heatmap",
        "x": _packed(figure.columns),
        "y": _packed(figure.rows),
        "z": _packed(figure.shades),
        "text": [
            [f"{ratio:.2f}" if np.isfinite(ratio) else "" for ratio in row] for row in figure.ratios
        ],
        "texttemplate": "%{text}",
        "textfont": {"size": 9},
        "hoverinfo": "x+y+text",
        "zmin": -1,
        "zmax": 1,
        "colorscale": [[0, "#2166ac"], [0.5, "#f7f7f7"], [1, "#b2182b"]],
        "colorbar": {"tickvals": [-1, 0, 1], "ticktext": ["¼", "1", "4"], "thickness": 10},
    }
    axis = {"type": "category", "automargin": True, "dtick": 1, "showgrid": False}
    layout = {
        "height": 190 + 20 * len(figure.rows),
        "xaxis": axis,
        "yaxis": axis | {"autorange": "reversed"},
    }
    return {"data": [trace], "layout": layout, "timed": False}


def to_json(figure: Drawn) -> Json:
    if isinstance(figure, Tiles):
        return _tiles(figure)
    if isinstance(figure, Map):
        return _map(figure) | {"timed": False}
    traces = [_line(line) for line in figure.lines]
    if heat := figure.heat:
        traces.append(
            {
                "type": "heatmap",
                "x": _packed(heat.x, "f8"),
                "y": _packed(heat.y),
                "z": _packed(heat.z),
                "zmin": 0,
                "zmax": float(np.quantile(heat.z, 0.998)) or 1.0,
                "colorscale": [[0, "#ffffff"], [0.5, "#6baed6"], [1, "#08306b"]],
                "colorbar": {"title": {"text": heat.label}, "thickness": 10},
            }
        )
    x_axis: Json = (
        {"type": "date"}
        if figure.timed
        else {"title": {"text": _text(figure.x_label)}, "automargin": True}
    )
    layout = {
        "height": 320 if figure.key == "tracking" or not figure.timed else 210,
        "xaxis": x_axis,
        "yaxis": {"title": {"text": _text(figure.y_label)}},
    }
    return {"data": traces, "layout": layout, "timed": figure.timed}
