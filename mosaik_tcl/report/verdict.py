"""A summary in plain words and in a short table, for the terminal and the report."""

from typing import Any, NamedTuple

from mosaik_tcl.results.summary import GridFigures, Summary

_CAUSES = {
    "capacity": "that is beyond all units on or all off",
    "comfort limit": "the set-points were at their comfort limit",
    "response": "the law, lockout, the deadband or a grid limit held the units back",
}


class Answer(NamedTuple):
    question: str
    good: bool | None  # None where it is a cost to weigh
    text: str


def power(mw: float) -> str:
    return f"{mw:.3g} MW" if abs(mw) >= 1 or mw == 0 else f"{mw * 1e3:.3g} kW"


def span(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def _tracking(summary: Summary) -> Answer:
    rmse, baseline = summary["rmse_pct"], summary["rmse_baseline_pct"]
    if rmse is None or baseline is None:
        return Answer("Did it track?", None, "No controller acted in this run.")
    cap = summary["scenario"]["reference"]["kind"] == "cap"
    stretches = summary["shortfalls"]
    good = not stretches and (rmse <= baseline / 2 or (cap and rmse < 0.1))
    text = "Yes." if good else "Partly." if rmse < 0.9 * baseline else "No."
    what = "excess over the cap" if cap else "error"
    text += (
        f" The RMS {what} was {power(rmse / 100 * summary['p_rated_mw'])}, or {rmse:.2f} % of rated"
        f" power, against {baseline:.2f} % without control."
    )
    if stretches:
        worst = max(stretches, key=lambda each: each["energy_mwh"])
        total_s = sum(each["end_s"] - each["start_s"] for each in stretches)
        text += (
            f" The reference was missed for {span(total_s)} in all. From {worst['start'][:16]} to"
            f" {worst['end'][11:16]} power was up to {power(worst['peak_mw'])}"
            f" {worst['direction']}:"
            f" {_CAUSES[worst['cause']]}."
        )
    if cap and summary["scenario"]["controller"].get("stop") is not None:
        text += (
            " That counts only the hours of control; the whole run's peak was"
            f" {power(summary['p_peak_mw'])}."
        )
    return Answer("Did the cap hold?" if cap else "Did it track?", good, text)


def _cost(summary: Summary) -> Answer:
    comfort, cycling, energy = summary["comfort"], summary["cycling"], summary["energy"]
    assert comfort and cycling and energy
    change = energy["change_pct"]
    text = (
        f"Set-points moved by up to {comfort['offset_max_k']:.2f} K. A unit spent"
        f" {comfort['outside_band_kh']:.2f} degree-hours outside its user's band"
        f" ({comfort['outside_band_baseline_kh']:.2f} without control) and switched"
        f" {cycling['switches_per_unit_h']:.2f} times an hour"
        f" ({cycling['switches_baseline_per_unit_h']:.2f})."
    )
    if change is not None:
        text += f" Energy use changed by {change:+.1f} %."
    if summary["rebound"]:
        text += f" The rebound reached {power(summary['rebound']['peak_mw'])} above the baseline."
    return Answer("At what cost?", None, text)


def _grid(grid: GridFigures) -> Answer:
    good = grid["violation_s"] == 0
    text = "Yes." if good else f"No. A limit was broken for {span(grid['violation_s'])}"
    if not good:
        longest = "".join(
            f", longest at {v['element']} ({v['kind']})" for v in grid.get("violations", [])[:1]
        )
        text += f"{longest}; without control for {span(grid['violation_baseline_s'])}."
    elif grid["violation_baseline_s"]:
        text += f" Without control a limit is broken for {span(grid['violation_baseline_s'])}."
    text += (
        f" Voltages ran from {grid['vm_min_pu']:.3f} to {grid['vm_max_pu']:.3f} pu, and the highest"
        f" loading was {grid['loading_max_pct']:.0f} %."
    )
    if grid["unserved_mwh"]:
        text += f" Dead buses left {grid['unserved_mwh']:.3g} MWh of other load unserved."
    return Answer("Did the grid hold?", good, text)


def answers(summary: Summary) -> list[Answer]:
    found = []
    if summary["partial"]:
        why = summary["error"] or f"the run is marked {summary['status']!r}"
        found.append(
            Answer(
                "This result is partial.", False, f"It covers only the steps that finished: {why}."
            )
        )
    if summary.get("comfort"):
        found += [_tracking(summary), _cost(summary)]
    if grid := summary.get("grid"):
        found.append(_grid(grid))
    return found


def lookup(summary: Summary, key: str) -> Any:
    """The figure at a dotted key; None where the run has none."""
    value: Any = summary
    for part in key.split("."):
        value = value.get(part) if isinstance(value, dict) else None
    return value


# Label, format, the figure with control, and the one to compare it with.
_ROWS = (
    ("RMSE, % of rated power", ".3f", "rmse_pct", "rmse_baseline_pct"),
    ("RMSE after the first 5 min, %", ".3f", "rmse_settled_pct", ""),
    ("RMSE of the output y, %", ".3f", "rmse_output_pct", ""),
    ("Regulation score, PJM-style", ".3f", "regulation.score", ""),
    ("Peak power, MW", ".4g", "p_peak_mw", "p_peak_baseline_mw"),
    ("Rebound above baseline, MW", ".3g", "rebound.peak_mw", ""),
    ("Units' energy, MWh", ".4g", "energy.mwh", "energy.baseline_mwh"),
    (
        "Outside the band, K·h per unit",
        ".3f",
        "comfort.outside_band_kh",
        "comfort.outside_band_baseline_kh",
    ),
    (
        "Switches per unit and hour",
        ".2f",
        "cycling.switches_per_unit_h",
        "cycling.switches_baseline_per_unit_h",
    ),
    ("Messages per unit and hour", ".2f", "messages.per_unit_h", ""),
    ("  if every unit were polled", ".0f", "messages.polling_per_unit_h", ""),
    ("Lowest voltage, pu", ".4f", "grid.vm_min_pu", "grid.vm_min_baseline_pu"),
    ("Highest loading, %", ".1f", "grid.loading_max_pct", "grid.loading_max_baseline_pct"),
    ("Time beyond a limit, s", ".0f", "grid.violation_s", "grid.violation_baseline_s"),
)
HEADINGS = ("", "Controlled", "Uncontrolled")


def table(summary: Summary) -> list[tuple[str, ...]]:
    rows = []
    for label, style, *keys in _ROWS:
        values = [lookup(summary, key) for key in keys]
        if values[0] is not None:
            rows.append(
                (label, *("" if value is None else format(value, style) for value in values))
            )
    return rows
