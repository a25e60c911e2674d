"""A summary in plain words and in a short table, for the terminal and the report."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from mosaik_tcl.grid.nets.names import label
from mosaik_tcl.report import money, populations
from mosaik_tcl.results.metrics import CLEARLY
from mosaik_tcl.results.summary import BEYOND_HELP, SHORT_OF_POWER, Comfort, GridFigures, Summary

_CAUSES = {
    "capacity": "that is beyond all units on or all off",
    "comfort limit": "the set-points were at their comfort limit",
    "channel outage": "the channel to or from the units was out",
    "grid outage": "a part of the grid was out, or had just come back",
    "opt-out": "too many units take no commands",
    "grid limit": "a grid limit came first",
    "response": "the law, lockout or the deadband held the units back",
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


def _shed(summary: Summary) -> Answer:
    shed, rebound = summary.get("shed"), summary["rebound"]
    if not shed:
        return Answer("Did it track?", None, "No controller acted in this run.")
    text = (
        f"During the hours of control the units drew {power(abs(shed['mean_mw']))}"
        f" {'less' if shed['mean_mw'] >= 0 else 'more'} on average,"
        f" or {power(abs(shed['energy_mwh']))}h."
    )
    if rebound and (first_mwh := rebound["first_hour_mwh"]) is not None:
        text += (
            f" In the hour after, they drew {power(abs(first_mwh))}h"
            f" {'more' if first_mwh >= 0 else 'less'}."
        )
    return Answer("What was shed?", None, text)


def _nothing_to_offer(summary: Summary) -> str | None:
    energy, cycling, time = summary["energy"], summary["cycling"], summary["scenario"]["time"]
    assert energy and cycling
    full_mwh = summary["p_rated_mw"] * summary["steps"] * time["step"] / 3600
    if max(energy["mwh"], energy["baseline_mwh"]) < 0.002 * full_mwh:
        return "the units are off in this weather, with and without control"
    if not (
        cycling["switches_per_unit_h"]
        or cycling["switches_baseline_per_unit_h"]
        or energy["change_pct"]
    ):
        return "no unit switched, with or without control"
    return None


def _between(ends: Sequence[float], said: Callable[[float], str] = "{:g}".format) -> str:
    low, high = ends
    return said(low) if said(low) == said(high) else f"{said(low)} to {said(high)}"


def came_close(summary: Summary) -> bool:
    """Whether control took away at least half of the error."""
    rmse, baseline = _errors_pct(summary)
    return rmse is not None and baseline is not None and rmse <= baseline / 2


def _errors_pct(summary: Summary) -> tuple[float | None, float | None]:
    if summary.get("rmse_mean_pct") is None:  # older results know only the instants
        return summary["rmse_pct"], summary["rmse_baseline_pct"]
    return summary["rmse_mean_pct"], summary["rmse_mean_baseline_pct"]


def _tracking(summary: Summary) -> Answer:
    by_means, (rmse, baseline) = summary.get("rmse_mean_pct") is not None, _errors_pct(summary)
    if rmse is None or baseline is None:
        return _shed(summary)
    reference = summary["scenario"]["reference"]
    cap = reference["kind"] == "cap"
    question, stretches = "Did the cap hold?" if cap else "Did it track?", summary["shortfalls"]
    excess = summary.get("cap")
    if excess:
        good = not stretches and not excess["passed_s"]
    elif cap:  # format 1 knows only the peak
        good = not stretches and summary["p_peak_mw"] <= (1 + CLEARLY) * reference.get(
            "limit_mw", 0
        )
    else:
        good = not stretches and came_close(summary)
    if idle := _nothing_to_offer(summary):
        text = f"{'That says nothing' if good else 'No'}. The fleet had nothing to offer: {idle}."
        good = False
    else:
        text = "Yes." if good else "Partly." if rmse < 0.9 * baseline else "No."
        text = "Only so far." if good and summary["partial"] else text
    if excess and "limit_max_mw" in excess:
        whose = "the feeder's import" if reference["target"] == "feeder" else "the units' power"
        level = _between([excess["limit_min_mw"], excess["limit_max_mw"]], power)
        text += f" The cap on {whose} was {level}."
    if not cap or rmse or baseline:
        of_what = " of the steps’ mean power" if by_means else ""
        text += (
            f" The RMS {'excess' if cap else 'error'}{of_what} was"
            f" {power(rmse / 100 * summary['p_rated_mw'])}, or {rmse:.2f} % of rated power, against"
            f" {baseline:.2f} % without control."
        )
    if excess and excess["passed_s"]:
        text += (
            f" It was passed for {span(excess['passed_s'])}, by up to {power(excess['excess_mw'])}."
        )
    elif excess and excess["excess_mw"]:
        text += f" It was passed by up to {power(excess['excess_mw'])}, which is within tolerance."
    elif excess and not excess["excess_baseline_mw"]:
        text += " It is not reached without control either."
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
            f" {power(max(summary['p_peak_mw'], summary.get('p_mean_peak_mw', 0.0)))}."
        )
    return Answer(question, good, text)


def _against(summary: Summary, value: float) -> str:
    return f" ({value:.2f} without control)" if "controller" in summary["scenario"] else ""


def _setpoints(comfort: Comfort, acted: bool) -> Iterator[str]:
    largest_k, mean_k = comfort.get("unit_offset_max_k"), comfort["offset_max_k"]
    if largest_k is None and acted:
        yield f"The fleet's mean set-point moved by up to {mean_k:.2f} K."
    elif largest_k is not None and largest_k >= 0.005:
        yield (
            f"Set-points moved by up to {largest_k:.2f} K, and their mean by up to {mean_k:.2f} K."
        )


def _discomfort(summary: Summary, comfort: Comfort) -> Iterator[str]:
    cycling = summary["cycling"]
    assert cycling
    with_kh = comfort.get("discomfort_kh", comfort["outside_band_kh"])
    without_kh = comfort.get("discomfort_baseline_kh", comfort["outside_band_baseline_kh"])
    yield (
        f"The mean unit spent {with_kh:.2f} degree-hours in discomfort"
        f"{_against(summary, without_kh)} and switched {cycling['switches_per_unit_h']:.2f} times"
        f" an hour{_against(summary, cycling['switches_baseline_per_unit_h'])}."
    )
    if worst_kh := comfort.get("worst_discomfort_kh"):
        without = _against(summary, comfort["worst_discomfort_baseline_kh"])
        yield f"The worst spent {worst_kh:.2f} degree-hours{without}."


def _cost(summary: Summary) -> Answer:
    comfort, energy, acted = (
        summary["comfort"],
        summary["energy"],
        "controller" in summary["scenario"],
    )
    assert energy
    said = list(_setpoints(comfort, acted)) if comfort else []
    if comfort and not populations.shown(summary):
        said += _discomfort(summary, comfort)
    said += populations.told(summary)
    if comfort and comfort.get("worst_beyond_band_k", 0) >= 0.05:
        which = f", in {comfort['worst_population']}," if populations.shown(summary) else ""
        said.append(
            f"The furthest{which} was"
            f" {comfort['worst_beyond_band_k']:.1f} K outside its band, at"
            f" {comfort['worst_temperature_c']:.1f} °C."
        )
    if energy["change_pct"] is not None and acted:
        said.append(f"Energy use changed by {energy['change_pct']:+.1f} %.")
    if summary["rebound"] and summary["rebound"]["peak_mw"]:
        said.append(
            f"The rebound reached {power(summary['rebound']['peak_mw'])} above the baseline."
        )
    question = "At what cost?" if acted and not summary.get("cost") else "How did the homes fare?"
    return Answer(question, None, " ".join(said))


def _beside_a_yes(answer: Answer, summary: Summary) -> Answer:
    """A Yes that homes paid for beyond their comfort limit says so."""
    comfort = summary.get("comfort")
    if not (comfort and comfort.get("far_beyond_limit") and answer.text.startswith("Yes.")):
        return answer
    but = (
        f"Yes, but control took {comfort['far_beyond_limit']:,} of {summary['count']:,} units far"
        f" beyond their comfort limit, the worst by {comfort['worst_added_k']:.1f} K more than"
        " without it."
    )
    return Answer(answer.question, None, but + answer.text.removeprefix("Yes."))


def limits_in_words(grid: GridFigures, given: Mapping[str, Any]) -> str:
    limits, parts = grid.get("limits", {}), []
    if "vm_min_pu" in limits:
        low, high = (_between(limits[key]) for key in ("vm_min_pu", "vm_max_pu"))
        means = " as ten-minute means" if given.get("voltage") == "10min" else ""
        parts.append(f"at least {low} and at most {high} pu{means}")
    if grid.get("unbalance_max_pct") is not None and limits:
        parts.append(f"{given['unbalance_max_pct']:g} % of unbalance")
    if "loading_max_pct" in limits:
        parts.append(f"{_between(limits['loading_max_pct'])} % of loading")
    if given.get("hot_spot_max_c"):
        parts.append(f"a hot spot of {given['hot_spot_max_c']:g} °C")
    after = f", after the first {span(given['grace'])}" if given.get("grace", 0) >= 1 else ""
    return f" The limits were {'; '.join(parts)}{after}." if parts else ""


def _grid(grid: GridFigures, summary: Summary) -> Answer:
    partial, acted = summary["partial"], "controller" in summary["scenario"]
    low_pu = min(grid["vm_min_pu"], grid.get("vm_min_mean_pu", 2.0))
    high_pu = max(grid["vm_max_pu"], grid.get("vm_max_mean_pu", 0.0))
    loading_pct = max(grid["loading_max_pct"], grid.get("loading_max_mean_pct", 0.0))
    dead = bool(grid.get("dead_s") or grid["unserved_mwh"])
    if grid["violation_s"]:
        text = f"No. A limit was broken for {span(grid['violation_s'])}"
        for v in grid.get("violations", [])[:1]:
            phase = f" on phase {v['phase']}" if v.get("phase") else ""
            text += f", longest at {label(v['element'], v.get('name'))}: {v['kind']}{phase}"
        text += f"; without control for {span(grid['violation_baseline_s'])}." if acted else "."
        text += "".join(
            f" The {n.partition(BEYOND_HELP)[0]}{BEYOND_HELP}."
            for n in summary["notices"]
            if BEYOND_HELP in n
        )
    elif dead:
        text = "Not all of it. No limit was broken at the buses that were supplied."
    else:
        text = "Only so far." if partial else "Yes."
    if grid["violation_baseline_s"] and not grid["violation_s"]:
        text += f" Without control a limit is broken for {span(grid['violation_baseline_s'])}."
    text += f" Voltages ran from {low_pu:.3f} to {high_pu:.3f} pu"
    if (unbalance := grid.get("unbalance_max_pct")) is not None:
        text += f" on the worst phase, with up to {unbalance:.2f} % of unbalance"
    if grid.get("rated") == 0:
        text += ". The branches are unrated, so their loading was not judged."
    else:
        text += f", and the highest loading was {loading_pct:.0f} %."
        if grid.get("unrated"):
            text += f" {grid['unrated']} branches are unrated."
    text += limits_in_words(grid, summary["scenario"]["grid"]["limits"])
    if dead:
        lasting = f" for {span(grid['dead_s'])}" if grid.get("dead_s") else ""
        text += (
            f" Buses were dead{lasting}, which left {grid['unserved_mwh']:.3g} MWh of"
            " other load unserved."
        )
    return Answer("Did the grid hold?", not (grid["violation_s"] or dead or partial), text)


def answers(summary: Summary) -> list[Answer]:
    found = []
    if summary["partial"]:
        why = summary["error"] or f"the run is marked {summary['status']!r}"
        found.append(
            Answer(
                "This result is partial.", False, f"It covers only the steps that finished: {why}."
            )
        )
    if summary.get("energy"):
        if "controller" in summary["scenario"]:
            found.append(_tracking(summary))
        found.append(_cost(summary))
    bills = {
        "What did it cost?": summary.get("cost"),
        "What CO₂ was emitted?": summary.get("carbon"),
    }
    found[1:1] = [Answer(asked, None, money.told(summary, b)) for asked, b in bills.items() if b]
    if short := [notice for notice in summary["notices"] if SHORT_OF_POWER in notice]:
        found.append(Answer("Are the units large enough?", False, f"No: {'; '.join(short)}."))
    if grid := summary.get("grid"):
        found.append(_grid(grid, summary))
    return [_beside_a_yes(answer, summary) for answer in found]


def lookup(summary: Summary, key: str) -> Any:
    """The figure at a dotted key; None where the run has none."""
    value: Any = summary
    for part in key.split("."):
        value = value.get(part) if isinstance(value, dict) else None
    return value


# Label, format, the figure with control, and the one to compare it with.
_ROWS = (
    ("RMSE of the steps' means, % of rated", ".3f", "rmse_mean_pct", "rmse_mean_baseline_pct"),
    ("RMSE of the instants, %", ".3f", "rmse_pct", "rmse_baseline_pct"),
    ("RMSE after the first 5 min, %", ".3f", "rmse_settled_pct", ""),
    ("RMSE of the output y, %", ".3f", "rmse_output_pct", ""),
    ("Regulation score, PJM-style", ".3f", "regulation.score", ""),
    ("Peak power, MW", ".4g", "p_peak_mw", "p_peak_baseline_mw"),
    ("  as a step's mean", ".4g", "p_mean_peak_mw", "p_mean_peak_baseline_mw"),
    ("Rebound above baseline, MW", ".3g", "rebound.peak_mw", ""),
    ("Largest excess over the cap, MW", ".3g", "cap.excess_mw", "cap.excess_baseline_mw"),
    ("Units' energy, MWh", ".4g", "energy.mwh", "energy.baseline_mwh"),
    ("Cost", ",.2f", "cost.total", "cost.baseline"),
    ("  saving, %", ".2f", "cost.saving_pct", ""),
    ("  saving at the least, as later prices are unknown", ",.2f", "cost.saving_low", ""),
    ("  and at the most", ",.2f", "cost.saving_high", ""),
    ("CO₂, kg", ",.1f", "carbon.total", "carbon.baseline"),
    ("Discomfort, K·h per unit", ".3f", "comfort.discomfort_kh", "comfort.discomfort_baseline_kh"),
    (
        "  of the worst unit",
        ".3f",
        "comfort.worst_discomfort_kh",
        "comfort.worst_discomfort_baseline_kh",
    ),
    (
        "Furthest outside a band, K",
        ".2f",
        "comfort.worst_beyond_band_k",
        "comfort.worst_beyond_band_baseline_k",
    ),
    (
        "Outside the band on either side, K·h",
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
    ("  at a step's mean power", ".4f", "grid.vm_min_mean_pu", "grid.vm_min_mean_baseline_pu"),
    ("  as a ten-minute mean", ".4f", "grid.vm_min_10min_pu", "grid.vm_min_10min_baseline_pu"),
    ("Highest unbalance, %", ".2f", "grid.unbalance_max_pct", "grid.unbalance_max_baseline_pct"),
    ("Hottest transformer, °C", ".1f", "grid.hot_spot_max_c", "grid.hot_spot_max_baseline_c"),
    ("  its loss of life, h", ".3g", "grid.loss_of_life_h", "grid.loss_of_life_baseline_h"),
    ("Tap operations", "d", "grid.tap_operations", "grid.tap_operations_baseline"),
    ("Highest loading, %", ".1f", "grid.loading_max_pct", "grid.loading_max_baseline_pct"),
    (
        "  loading at a step's mean power",
        ".1f",
        "grid.loading_max_mean_pct",
        "grid.loading_max_mean_baseline_pct",
    ),
    ("Time beyond a limit, s", ".0f", "grid.violation_s", "grid.violation_baseline_s"),
    ("Homes' energy, MWh", ".4g", "homes.energy_mwh", "homes.energy_baseline_mwh"),
    ("  one home's highest mean, kW", ".1f", "homes.peak_kw", "homes.peak_baseline_kw"),
)
HEADINGS = ("", "Controlled", "Uncontrolled")


def table(summary: Summary) -> list[tuple[str, ...]]:
    rows, own = [], list(populations.rows(summary))
    # Each population's own service takes the place of the totals'.
    totals = [row for row in _ROWS if not (own and row[2].endswith("_kh"))]
    for title, style, *keys in (*totals, *own):
        values = [lookup(summary, key) for key in keys]
        unrated = keys[0].startswith("grid.loading") and lookup(summary, "grid.rated") == 0
        if values[0] is not None and not unrated:
            rows.append(
                (title, *("" if value is None else format(value, style) for value in values))
            )
    return rows
