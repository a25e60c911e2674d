"""Units of what a MWh costs or emits."""

import re
import unicodedata
from typing import NamedTuple

CARBON = "kg"
_PER_MWH = {"wh": 1e6, "kwh": 1e3, "mwh": 1.0, "gwh": 1e-3}
# How a numerator is written, what it counts, and how much of that it is.
_AMOUNTS = {
    word: (what, size)
    for words, what, size in (
        ("€ eur euro euros", "€", 1.0),
        ("ct ¢€ c€ €ct €c eurct eurocent", "€", 0.01),
        ("$ usd us$ dollar dollars", "$", 1.0),
        ("¢", "$", 0.01),
        ("£ gbp", "£", 1.0),
        ("p pence", "£", 0.01),
        ("c cent cents snt", "", 0.01),
        ("øre öre ore", "kr", 0.01),
        ("kr", "kr", 1.0),
        ("rp", "CHF", 0.01),
        *((code, code.upper(), 1.0) for code in ("chf", "dkk", "nok", "sek", "pln", "czk", "huf")),
        *((code, code.upper(), 1.0) for code in ("aud", "nzd", "cad", "jpy", "cny", "inr", "brl")),
        ("g", CARBON, 1e-3),
        ("kg", CARBON, 1.0),
        ("t tonne tonnes", CARBON, 1e3),
        ("lb lbs", CARBON, 0.45359237),
    )
    for word in words.split()
}
_RATE = re.compile(r"([^\s_/(\[,]*) ?(?:/|[ _]per[ _]|[ _]pro[ _]) ?([kmg]?wh)r?(?![a-z])")
_GLUED = re.compile(r"(?:^|_)([a-z]+)_([kmg]?wh)$")


class Rate(NamedTuple):
    what: str | None  # a currency or CARBON; None if the numerator is not known
    per_mwh: float
    text: str


def find(name: str) -> Rate | None:
    """The unit in "Price (€/MWh)", "LBMP ($/MWHr)", "gCO2eq/kWh" or "price_eur_mwh"."""
    text = unicodedata.normalize("NFKC", name).casefold()
    text = re.sub(r"[ _]?co2[ _-]?(eq?|äq)?\.?(?= ?/|[ _]per)", "", text)
    found = _RATE.search(text)
    if not found and not (
        (found := _GLUED.search(text)) and len(found[1]) == 3 and found[1] in _AMOUNTS
    ):
        return None
    what, size = _AMOUNTS.get(found[1], (None, 1.0))
    per = found[2].replace("wh", "Wh").replace("m", "M").replace("g", "G")
    shown = found[1].upper() if len(found[1]) == 3 and size == 1 else found[1]
    return Rate(what, size * _PER_MWH[found[2]], f"{shown}/{per}")
