"""Cost and emissions in words."""

from mosaik_tcl.results.summary import Bill, RanOnFigures, Summary
from mosaik_tcl.scenario.toml_file import Tables


def _amount(value: float, bill: Bill) -> str:
    digits = 0 if abs(value) >= 1000 else 2 if abs(value) >= 0.1 else 4
    return f"{value:,.{digits}f} {bill['unit']}".strip()


def _more_or_less(saving: float, bill: Bill) -> str:
    return f"{_amount(abs(saving), bill)} {'less' if saving >= 0 else 'more'}"


def _guessed(ran_on: RanOnFigures, bill: Bill) -> str:
    """What the input did not say of the time after the end."""
    text, low, high = "", bill["saving_low"], bill["saving_high"]
    if low is not None and high is not None:
        rates = "intensities" if bill["unit"] == "kg" else "prices"
        text += (
            f" The {rates} given end before the units have recovered. At the lowest or the highest"
            f" of the run and of the last known day, it would be from {_more_or_less(low, bill)} to"
            f" {_more_or_less(high, bill)}."
        )
    if ran_on["weather_known_h"] < ran_on["hours"]:
        text += " The weather given ends too early for that, and its last was taken to go on."
    return text


def _forecasts(scenario: Tables) -> str:
    given = scenario.get("forecast", {})
    if "weather" in given:
        return "Weather forecasts came from a file."
    errors = [f"{given['ambient_error_k']:g} K"] if given.get("ambient_error_k") else []
    errors += [
        f"{100 * share:g} % of the sun" for share in [given.get("irradiance_error")] if share
    ]
    how = f"{' and '.join(errors)} off a day ahead" if errors else "exact"
    return f"Weather forecasts were {how}."


def _whence(saving: float, by_less_energy: float, bill: Bill, modes: set[str | None]) -> str:
    if by_less_energy <= 0:
        return " All of that comes from timing: with their recovery, they took no less energy."
    text = f" Of that, {_amount(min(by_less_energy, saving), bill)} is just less energy"
    how = "warmer" if modes == {"cooling"} else "colder"
    return text + ("." if None in modes else f", from {how} homes or a better COP.")


def told(summary: Summary, bill: Bill) -> str:
    scenario, comfort = summary["scenario"], summary["comfort"]
    # Units that are not dealt to homes count as a home each, which may be one of several there.
    dealt = summary.get("populations") and all(
        x["placement"] == "homes" for x in scenario["population"]
    )
    each = "home" if dealt or len(scenario["population"]) == 1 else "unit"
    modes = {population.get("mode") for population in scenario["population"]}
    store = "energy" if None in modes else "heat"
    text = (
        f"{_amount(bill['total'], bill)}, or {_amount(bill['per_home'], bill)} for the mean {each}"
    )
    if "controller" not in scenario:
        return f"{text}."
    text += (
        f", against {_amount(bill['baseline'], bill)} and"
        f" {_amount(bill['per_home_baseline'], bill)} without control."
    )
    saving, owed, less = bill["saving"], bill["owed"], bill["saving_by_less_energy"]
    if saving is None or owed is None or less is None:
        return f"{text} The {store} that was left or owed is not settled, so no saving is stated."
    ran_on = summary.get("ran_on")  # older results valued the heat at the mean price
    if ran_on:
        text += (
            f" Running on without control for {ran_on['hours']:.0f} h, the units then took"
            f" {_more_or_less(-owed, bill)} than those left alone. In all that is"
        )
    else:
        which = "owed" if owed >= 0 else "stored"
        text += f" With the {_amount(abs(owed), bill)} of {store} {which} at the end, that is"
    pct = bill["saving_pct"]
    text += f" {_more_or_less(saving, bill)}" + ("." if pct is None else f" ({abs(pct):.1f} %).")
    text += _guessed(ran_on, bill) if ran_on else ""
    if saving > 0 and bill["mean_per_mwh"] > 0:  # at other prices, less energy saves nothing
        text += _whence(saving, less, bill, modes)
    if comfort and "offset_mean_k" in comfort:
        text += f" The mean offset was {comfort['offset_mean_k']:+.2f} K."
    return f"{text} {_forecasts(scenario)}"
