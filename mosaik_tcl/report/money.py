"""Cost and emissions in words."""

from mosaik_tcl.results.summary import Bill, Summary
from mosaik_tcl.scenario.toml_file import Tables


def _amount(value: float, bill: Bill) -> str:
    digits = 0 if abs(value) >= 1000 else 2 if abs(value) >= 0.1 else 4
    return f"{value:,.{digits}f} {bill['unit']}".strip()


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
    saving, pct, less = bill["saving"], bill["saving_pct"], bill["saving_by_less_energy"]
    text += (
        f", against {_amount(bill['baseline'], bill)} and"
        f" {_amount(bill['per_home_baseline'], bill)} without control. With the"
        f" {_amount(abs(bill['owed']), bill)} of {store}"
        f" {'owed' if bill['owed'] >= 0 else 'stored'}"
        f" at the end, that is {_amount(abs(saving), bill)} {'less' if saving >= 0 else 'more'}"
    )
    text += "." if pct is None else f" ({abs(pct):.1f} %)."
    if saving > 0 and less > 0:
        text += f" Of that, {_amount(min(less, saving), bill)} is just less energy"
        how = "warmer" if modes == {"cooling"} else "colder"
        text += "." if None in modes else f", from {how} homes or a better COP."
    elif saving > 0:
        text += " All of that comes from timing: the homes took no less energy."
    if comfort and "offset_mean_k" in comfort:
        text += f" The mean offset was {comfort['offset_mean_k']:+.2f} K."
    return f"{text} {_forecasts(scenario)}"
