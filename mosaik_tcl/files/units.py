"""Units in column names, and conversion to MW and °C."""

import re

from mosaik_tcl.arrays import Array
from mosaik_tcl.errors import InputError, suggest

_MW = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3}
_MWH = {f"{unit}h": factor for unit, factor in _MW.items()}
_TEMPERATURES = {
    "°C": ("c", "degc", "celsius", "degreesc", "gradc", "degreescelsius"),
    "°F": ("f", "degf", "fahrenheit", "degreesf", "degreesfahrenheit"),
    "K": ("k", "degk", "kelvin"),
}
_SPELLINGS = {unit.casefold(): unit for unit in (*_MW, *_MWH)}
_SPELLINGS |= {word: unit for unit, words in _TEMPERATURES.items() for word in words}
_SPELLINGS |= {"watt": "W", "watts": "W", "kilowatt": "kW", "megawatt": "MW", "megawatts": "MW"}


def _known(text: str) -> str | None:
    # Whatever a wrong code page made of the degree sign falls away here.
    if text.strip(" []()") in ("mW", "mWh"):  # milli, and not a careless MW
        return None
    text = text.replace("℃", "C").replace("℉", "F")
    return _SPELLINGS.get(re.sub(r"[^a-z0-9/]", "", text.casefold()))


def is_unit(text: str) -> bool:
    return _known(text) is not None


def named(unit: str) -> str:
    """The usual spelling of a unit that the user gave."""
    found = _known(unit)
    if found is None:
        raise InputError(
            f"unit: {unit!r} is unknown; {suggest(unit, [*_MW, *_MWH, *_TEMPERATURES])}"
        )
    return found


def in_name(name: str) -> str | None:
    """The unit in "Load [MW]", "P # (kW)", "load_kwh" or "Temp °F"."""
    for text in re.findall(r"[\[(]([^\])]*)[\])]", name):
        if unit := _known(text.strip().removeprefix("in ")):
            return unit
    words = re.split(r"[\s_,-]+|(?<!W)/|(?=[°º])|(?<=[a-z]{3})(?=[CFK]$)", name.strip())
    if (len(name) > 1 or name == "W") and (unit := _known(words[-1])):
        return unit
    return next(
        (u for word in words if len(word) > 1 and (u := _known(word)) in (*_MW, *_MWH)), None
    )


def is_energy(unit: str | None) -> bool:
    return unit in _MWH


def is_temperature(unit: str | None) -> bool:
    return unit in _TEMPERATURES


def to_mw(values: Array, unit: str | None, interval_s: float) -> Array:
    if unit in _MW:
        return values * _MW[unit]
    if unit in _MWH:
        return values * _MWH[unit] * 3600 / interval_s
    raise InputError('has no unit of power in its name; set unit = "MW", "kW", "W", "MWh" or "kWh"')


def to_celsius(values: Array, unit: str | None) -> Array:
    if unit == "°F":
        return (values - 32) / 1.8
    if unit == "K":
        return values - 273.15
    if unit in ("°C", None):
        return values
    raise InputError(f"is in {unit}, which is no temperature; name another `column`")
