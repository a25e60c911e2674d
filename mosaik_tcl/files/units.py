"""Units in column names, and their conversion."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError, suggest
from mosaik_tcl.files import rates, vocabulary

_MW = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3}
_MWH = {f"{unit}h": factor for unit, factor in _MW.items()}
_MW["BTU/h"] = 0.29307107e-6
_TEMPERATURES = {
    "°C": ("c", "degc", "celsius", "degreesc", "gradc", "degreescelsius"),
    "°F": ("f", "degf", "fahrenheit", "degreesf", "degreesfahrenheit"),
    "K": ("k", "degk", "kelvin"),
}
_SPELLINGS = {unit.casefold(): unit for unit in (*_MW, *_MWH)}
_SPELLINGS |= {word: unit for unit, words in _TEMPERATURES.items() for word in words}
_SPELLINGS |= {"watt": "W", "watts": "W", "kilowatt": "kW", "megawatt": "MW", "megawatts": "MW"}
_SPELLINGS |= dict.fromkeys(("gradcelsius", "gradencelsius", "degreecelsius", "degreec"), "°C")
_FRACTION = re.compile(
    r"(?i)(?:\b0[.,](?P<a>0*1)(?!\d)|\b1/1(?P<b>0+)|tenths?|zehntel)[ _]?(?P<unit>[^\])]*)"
)
_BTU_J, _FOOT_M = 1055.05585, 0.3048
# Each unit's size in SI, and its powers of energy, time, temperature difference and length.
_ENERGY, _POWER, _TIME, _KELVIN, _LENGTH = (
    (1, 0, 0, 0),
    (1, -1, 0, 0),
    (0, 1, 0, 0),
    (0, 0, 1, 0),
    (0, 0, 0, 1),
)
_SIZES: dict[str, tuple[float, tuple[int, ...]]] = {
    name: (size, powers)
    for names, size, powers in (
        *((f"{p}w", size, _POWER) for p, size in (("", 1), ("k", 1e3), ("m", 1e6), ("g", 1e9))),
        *((f"{p}wh", 3600 * size, _ENERGY) for p, size in (("", 1), ("k", 1e3), ("m", 1e6))),
        *((f"{p}j", size, _ENERGY) for p, size in (("", 1), ("k", 1e3), ("m", 1e6))),
        ("watt watts", 1, _POWER),
        ("kwe kwel kilowatt kilowatts", 1e3, _POWER),
        ("hp", 745.7, _POWER),
        ("ton tons", 12_000 * _BTU_J / 3600, _POWER),
        ("btuh", _BTU_J / 3600, _POWER),
        ("mbh kbtuh", _BTU_J / 3.6, _POWER),
        ("btu", _BTU_J, _ENERGY),
        ("kbtu", 1e3 * _BTU_J, _ENERGY),
        ("kcal", 4186.8, _ENERGY),
        *((name, size, _TIME) for name, size in vocabulary.SECONDS.items()),
        ("day tag", 86400, _TIME),
        ("k c degc degk kelvin celsius", 1, _KELVIN),
        ("f degf fahrenheit", 1 / 1.8, _KELVIN),
        ("m", 1, _LENGTH),
        ("cm", 0.01, _LENGTH),
        ("km", 1e3, _LENGTH),
        ("ft", _FOOT_M, _LENGTH),
        ("sqft", _FOOT_M**2, (0, 0, 0, 2)),
        ("l litre litres liter liters", 1e-3, (0, 0, 0, 3)),
        ("gal gallon gallons", 3.785412e-3, (0, 0, 0, 3)),
        ("kmh kph", 1 / 3.6, (0, -1, 0, 1)),
        ("mph", 0.44704, (0, -1, 0, 1)),
        ("kn kt kts knot knots", 0.514444, (0, -1, 0, 1)),
        ("% percent pct", 0.01, (0, 0, 0, 0)),
    )
    for name in names.split()
}


class Measure(NamedTuple):
    si: float
    powers: tuple[int, ...]


def parse(text: str) -> Measure | None:
    """A unit such as "kJ/K", "W m-2", "°F·h/BTU" or "0.1 °C". All after a slash divides."""
    if re.search(r"\bm[WJ]", text):  # milli, and not a careless MW
        return None
    text = unicodedata.normalize("NFKC", text).casefold().replace("−", "-")
    text = re.sub(
        r"^\W*in |deg(rees?)?[ _]|delta|[δ∆°º^*()\[\]]|â", " ", text.replace("mp/h", "mph")
    )
    text = re.sub(r"(?<=[a-z]) +(?=-?\d)", "", re.sub(r"[ _]per[ _]|^per[ _]", "/", text))
    scale = re.match(r"\s*(\d+(?:\.\d+)?)(?:/(\d+)(?= ))?", text)
    si = float(scale[1]) / float(scale[2] or 1) if scale else 1.0
    powers, found = np.zeros(4, int), False
    for i, side in enumerate(text[scale.end() if scale else 0 :].split("/")):
        for word in filter(None, re.split(r"[\s_·.]+|-(?!\d)", side)):
            part = re.fullmatch(r"([a-z%]+)(-?\d)?", word)
            if not part or part[1] not in _SIZES:
                return None
            power, (size, own) = int(part[2] or 1) * (-1 if i else 1), _SIZES[part[1]]
            si, powers, found = si * size**power, powers + power * np.array(own), True
    return Measure(si, tuple(powers.tolist())) if found else None


def brackets(name: str) -> list[str]:
    return [a or b for a, b in re.findall(r"\[([^]]*)]|\(((?:[^()]|\([^()]*\))*)\)", name)]


def written_in(name: str) -> list[str]:
    """What may be a name's unit: its brackets, then its endings from the longest on."""
    endings = [
        name[each.end() :]
        for each in re.finditer(r"(?<!per)(?<![/\s_,])[\s_,]+|(?<=[a-z]{3})(?=[CFK]$)", name)
        if not re.match(r"[^(\[]*[)\]]", name[each.end() :])  # the rest of a bracket is no unit
    ]
    whole = name if len(name) > 1 else ""
    return [text for text in (*brackets(name), whole, *endings) if parse(text)]


def factor(unit: str, wanted: str) -> float | None:
    """What turns values in `unit` into `wanted`; None if they measure different things."""
    have, want = parse(unit), parse(wanted) or Measure(1.0, (0, 0, 0, 0))
    return have.si / want.si if have and have.powers == want.powers else None


def tenths(name: str) -> float:
    """0.1 for a column in "0.1 °C", and the like for other fractions of other units."""
    for found in _FRACTION.finditer(name):
        if _known(re.sub(r"(?i)^(of )?(an? )?", "", found["unit"])) or re.match(
            r"(?i)(of )?(a )?(°|deg|grad)", found["unit"]
        ):
            return 10.0 ** -len(found["a"] or found["b"] or "1")
    return 0.1 if "tenths" in name.casefold() else 1.0


def unclear(name: str) -> str | None:
    """A bracket that may scale the values or name their unit, and is not understood."""
    outside = in_name(re.sub(r"\[[^]]*]|\([^)]*\)", "", name))
    for text in brackets(name):
        if _unit_in(text) or rates.find(text):
            continue
        words = re.findall(r"[^\W\d_]+", text)
        has_unit = re.search("(?i)°|\\bdeg|\\bgrad", text) or any(
            is_power(_known(word)) for word in words
        )
        scaled = re.search(r"(?i)(?<![a-z])[x×*/] ?10|10+ ?[x×]|10\^|'000|thousand|tausend", text)
        if scaled or (
            has_unit and not outside and (re.search(r"[\d/]", text) or not in_name(name))
        ):
            return text
    return None


def _known(text: str) -> str | None:
    # Whatever a wrong code page made of the degree sign falls away here.
    if text.strip(" []()") in ("mW", "mWh"):  # milli, and not a careless MW
        return None
    text = text.replace("℃", "C").replace("℉", "F")
    return _SPELLINGS.get(re.sub(r"[^a-z0-9/]", "", text.casefold()))


def _unit_in(text: str) -> str | None:
    """Also after "in" or a fraction, and before the interval that an energy is summed over."""
    text = re.sub(r"(?i)^(in |0[.,]0*1|1/10+|tenths?( of)?( a)?|zehntel)+", "", text.strip())
    return _known(re.sub(r"(?i)(?<=wh) ?(/|per |pro )(hh|half.hour|\d* ?min|interval).*", "", text))


def is_unit(text: str) -> bool:
    return _known(text) is not None or (len(text) > 1 and parse(text) is not None) or text == "%"


def named(unit: str) -> str:
    """The usual spelling of a unit that the user gave."""
    found = rate.text if (rate := rates.find(unit)) else _unit_in(unit)
    if found is None:
        raise InputError(
            f"unit: {unit!r} is unknown; {suggest(unit, [*_MW, *_MWH, *_TEMPERATURES])}"
        )
    return found


def in_name(name: str) -> str | None:
    """The unit in "Load [MW]", "P # (kW)", "load_kwh" or "Temp °F"."""
    if rate := rates.find(name):
        return rate.text
    for text in re.findall(r"[\[(]([^\])]*)[\])]", name):
        if unit := _unit_in(text):
            return unit
    if glued := re.fullmatch(r"(?i)\w*te?mp(?:erature)?([cfk])", name.strip()):
        return _known(glued[1])
    words = re.split(r"[\s_,-]+|(?<!W)/|(?=[°º])|(?<=[a-z]{3})(?=[CFK]$)", name.strip())
    if (len(name) > 1 or name == "W") and (unit := _known(words[-1])):
        return unit
    return next(
        (u for word in words if len(word) > 1 and (u := _known(word)) in (*_MW, *_MWH)), None
    )


def is_energy(unit: str | None) -> bool:
    return unit in _MWH


def is_power(unit: str | None) -> bool:
    """Energy in each interval counts too."""
    return unit in _MW or unit in _MWH


def is_temperature(unit: str | None) -> bool:
    return unit in _TEMPERATURES


def to_mw(values: Array, unit: str | None, interval_s: float) -> Array:
    if unit and rates.find(unit):
        raise InputError(f"is in {unit}, which is no power; name another `column`")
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
