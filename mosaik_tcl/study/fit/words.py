"""A fit in a planner's words: what was checked, against which threshold, and what was not."""

from typing import Any

import numpy as np

from mosaik_tcl.report.page import TextTable
from mosaik_tcl.report.verdict import Answer, power
from mosaik_tcl.study.fit.model import SIZED
from mosaik_tcl.study.fit.outcome import Fit

# The usual bounds for hourly data, and our own for the peak and for events.
_CV_PCT, _BIAS_PCT, _PEAK_PCT = 30, 10, 15
_BEYOND_K = 1.0  # of the mean home from its band, over a day
_BETTER = 0.9  # of the error that a feeder's base load has alone
_EVENT = {
    "shed_kwh": ("shed", "kWh", 15),
    "preheat_kwh": ("pre-heat", "kWh", 30),
    "rebound_kw": ("rebound", "kW", 30),
}
_SIZED_BY = {
    "user": " The units have the size that you set.",
    "data": " The data fix the units' size.",
    "larger": " The data do not fix the units' size, but the preset's was too small here.",
    "preset": " The data do not fix the units' size, so it is the preset's, for homes like these.",
}
_MODELS = {
    "simulated": "The fitted fleet",
    "lagged_regression": "Regression with lagged weather",
    "regression": "Regression on the hour's temperature",
    "base_alone": "Base load alone",
}
_NAMES = {
    "resistance_k_per_kw": ("insulation", "K/kW"),
    "internal_gain_kw": ("heat from people and appliances", "kW"),
    "solar_aperture_m2": ("sun through the windows", "m²"),
    "setpoint_c": ("mean set-point", "°C"),
    "setpoint_c.std": ("spread of the set-points", "K"),
    "lag_share": ("share of the weather that acts late", ""),
    "lag": ("delay of the walls", "h"),
    "schedule_share": ("share of homes with a schedule", ""),
    "sleep_h": ("bedtime", "h"),
    "wake_h": ("waking time", "h"),
    "leave_h": ("leaving time", "h"),
    "return_h": ("time of return", "h"),
    "p_electric_kw": ("electric rating", "kW"),
    "bivalence_c": ("bivalence temperature", "°C"),
    "cop_swing": ("swing of the COP with the weather", "of the preset's"),
    "hot_water_kwh_per_day": ("hot water", "kWh a day"),
    "backup_kw": ("backup element", "kW"),
    "capacitance_kwh_per_k": ("heat capacity of air and furniture", "kWh/K"),
    "mass_capacitance_kwh_per_k": ("heat capacity of the structure", "kWh/K"),
    "mass_conductance_kw_per_k": ("coupling of air and structure", "kW/K"),
}


def status(done: Fit, key: str) -> str:
    if key in done.at_bound:
        return "ended at a bound"
    return "not fixed by the data" if key in done.not_fixed else "fitted"


def _out_of_band(done: Fit) -> str | None:
    """A fleet that is too small levels off as some meters do, but by leaving its homes cold."""
    series = done.series[~done.series["held_out"]].dropna(subset="measured_kw")
    days = series[["beyond_band_k", "ambient_c"]].groupby(series["time"].dt.normalize())
    whole = days.mean()[days.size() >= min(18, days.size().max())]
    beyond_k, outdoor_c = whole.loc[whole["beyond_band_k"].idxmax()]
    if beyond_k <= _BEYOND_K:
        return None
    return (
        f"No. The fitted fleet does not keep its set-points: on a day of {outdoor_c:.0f} °C its"
        f" mean home is {beyond_k:.1f} K too {'cold' if done.peak['heating'] else 'warm'}"
        f" ({_BEYOND_K:g} pass). Check the count, the preset and any rating that you set"
    )


def _follows(done: Fit) -> Answer:
    scores = done.scores["held_out"]
    ours, alone = scores["simulated"], scores.get("base_alone")
    within = {
        "its hourly error is too large": ours["cv_rmse_pct"] <= _CV_PCT,
        "its energy is off": abs(ours["bias_pct"]) <= _BIAS_PCT,
        "it misses the peak": abs(ours["peak_bias_pct"]) <= _PEAK_PCT,
        "the base load alone does about as well, so the meter does not show this fleet": not alone
        or ours["cv_rmse_pct"] <= _BETTER * alone["cv_rmse_pct"],
    }
    faults = [fault for fault, holds in within.items() if not holds]
    first = _out_of_band(done) or (f"Not closely: {'; '.join(faults)}" if faults else "Yes")
    text = (
        f"{first}. On the days held out, the"
        f" hourly error (CV(RMSE)) is {ours['cv_rmse_pct']:.1f} % of the mean ({_CV_PCT} pass)."
        f" The energy is off by {ours['bias_pct']:+.1f} % (±{_BIAS_PCT} pass), and the highest"
        f" hours by {ours['peak_bias_pct']:+.1f} % (±{_PEAK_PCT} pass). A regression with lagged"
        f" weather has an error of {scores['lagged_regression']['cv_rmse_pct']:.1f} %."
    )
    if faults and done.population["count"] < 20:
        text += " So few units' own switching makes up much of that."
    return Answer("Does it follow the meter?", first == "Yes", text)


def _events(done: Fit) -> Answer:
    question, held = "Does it predict shed and rebound?", done.events.get("held_out")
    if not held:
        why = "No whole event was held out" if done.events else "The data have no whole event"
        mend = "" if done.events else "; --setpoint-column or --events gives them"
        return Answer(question, None, f"Not checked. {why}{mend}.")
    parts, faults, measured = [], [], held["measured"]
    for key, (name, unit, most_pct) in _EVENT.items():
        true, ours = measured[key], held["simulated"][key]
        parts.append(f"{name} {ours:.1f} against {true:.1f} {unit} (±{most_pct} % pass)")
        # A figure that is near 0, as pre-heat may be, is judged on the scale of the shed.
        if abs(ours - true) > most_pct / 100 * max(abs(true), 0.1 * abs(measured["shed_kwh"])):
            faults.append(name)
    good = not faults and (held["count"] >= 3 or None)
    first = "Yes." if good else "Too few events to say." if good is None else "Not closely."
    text = (
        f"{first} A unit's mean over the {held['count']} event(s) held out, predicted against"
        f" measured: {'; '.join(parts)}."
    )
    if faults:
        text += f" Off: {', '.join(faults)}."
    return Answer(question, good, text)


def _peak(done: Fit) -> Answer:
    peak = done.peak
    low, middle, high = (power(peak[key] / 1e3) for key in ("p_low_kw", "p_kw", "p_high_kw"))
    text = f"About {middle} in the highest hour, between {low} and {high}"
    text += ", with the base load." if done.base_load_kw is not None else "."
    harsher = -1 if done.peak["heating"] else 1
    if harsher * (peak["design_c"] - peak["seen_c"]) > 1:
        text += (
            f" That is beyond the weather seen, whose harshest day had {peak['seen_c']:.0f} °C."
            " The units' curves and backup decide it, and the range does not cover all their error."
        )
    text += _SIZED_BY[done.sized_by]
    return Answer(f"What peak on a day of {peak['design_c']:g} °C?", None, text)


def _left_open(done: Fit) -> Answer:
    text = "The level of the COP and the thermostat's band are the preset's, unless you set them."
    if "capacitance_kwh_per_k" not in done.values:
        text += (
            " So are the heat capacities, sized with the home. They decide shed and"
            " rebound, and only events fix them."
        )
    for label, keys in (("Not fixed", done.not_fixed), ("At the end of its range", done.at_bound)):
        if keys:
            text += f" {label}: {'; '.join(_NAMES[key][0] for key in keys)}."
    low_c, high_c = done.series["ambient_c"][~done.series["held_out"]].quantile([0.01, 0.99])
    text += f" The fit saw {low_c:.0f} to {high_c:.0f} °C, and is a guess beyond."
    return Answer("What is left open?", None, text)


def answers(done: Fit) -> list[Answer]:
    hours, faulty = len(done.series), done.series["faulty_kw"].count()
    used = done.series["measured_kw"].count()
    share = (
        f"{used:,} of the {hours:,} hours that meter and weather share"
        f" ({100 * used / hours:.0f} %). {faulty:,} were faulty, and"
        f" {hours - used - faulty:,} lack readings."
    )
    how_much = Answer("How much of the file was used?", None, share)
    return [_follows(done), _events(done), _peak(done), how_much, _left_open(done)]


def _shown(key: str, value: Any) -> str:
    if isinstance(value, dict):
        value = value.get("mean", (value.get("low", 0) + value.get("high", 0)) / 2)
    return f"{np.mean(value) / (3600 if key == 'lag' else 1):.3g} {_NAMES[key][1]}"


def tables(done: Fit) -> list[TextTable]:
    scores = [
        [
            label,
            f"{held['cv_rmse_pct']:.1f}",
            f"{held['bias_pct']:+.1f}",
            f"{held['peak_bias_pct']:+.1f}",
            f"{done.scores['fitted'][name]['cv_rmse_pct']:.1f}",
        ]
        for name, label in _MODELS.items()
        if (held := done.scores["held_out"].get(name))
    ]
    kept = {key: done.population[key] for key in SIZED if key in done.population}
    values = [
        [
            _NAMES[key][0].capitalize(),
            _shown(key, value),
            status(done, key) if key in done.values else "not fitted",
            key,
        ]
        for key, value in (done.values | kept).items()
    ]
    headings = ["", "Hourly error", "Energy", "Peak", "Error where fitted"]
    return [
        TextTable("On the days held out, in %", headings, scores),
        TextTable("A mean home", ["", "Value", "", "Key"], values),
    ]
