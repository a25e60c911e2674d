"""A table with a row for each unit: its columns in the units that the keys want."""

import re

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.files import cells, units, vocabulary
from mosaik_tcl.files.table import Table, plain_name

# How a key ends, and its unit. The first that fits counts.
_KEY_UNITS = {
    "_k_per_sqrt_h": "K/√h",
    "_k_per_kw": "K/kW",
    "_kwh_per_k": "kWh/K",
    "_kw_per_k": "kW/K",
    "_per_h": "1/h",
    "_per_day": "1/day",
    "_litres": "L",
    "_kw": "kW",
    "_m2": "m2",
    "_c": "°C",
    "_k": "K",
    "_s": "s",
    "_h": "h",
}


def without_totals(table: Table) -> Table:
    """Leaves out rows that are labelled as totals, and a last one that is unlabelled and a sum."""
    labels = [table.texts(i) for i, kind in enumerate(table.kinds) if kind == cells.TEXT or not i]
    totals = np.zeros(table.lines.size, bool)
    for texts in labels:
        named = [text for text in texts.unique() if vocabulary.says(vocabulary.TOTALS, text)]
        found = texts.isin(named).to_numpy()
        totals |= found & (found.mean() <= 0.5)
    if table.lines.size > 2 and any(t.iloc[-1] == "" and t.iloc[:-1].all() for t in labels):
        columns = (table.numbers(i) for i, k in enumerate(table.kinds) if k == cells.NUMBER and i)
        totals[-1] |= any(c[-1] and np.isclose(c[:-1].sum(), c[-1], rtol=2e-3) for c in columns)
    table.notes += [f"line {line} holds totals, and is no unit" for line in table.lines[totals]]
    return table.only(~totals) if totals.any() else table


def _unit(name: str, key: str, wanted: str) -> str | None:
    """The header's unit, if it has one."""
    if plain_name(name) == plain_name(key) or wanted in units.brackets(name):
        return None
    written = units.written_in(name)
    for text in written:
        if units.factor(text, wanted):
            return text
    remarks = [text for text in units.brackets(name) if text.strip() != "%"]
    wrong = [text for text in remarks if not vocabulary.says(vocabulary.REMARKS, text)]
    wrong += [text for text in written if re.search(r"(?i)w|j|btu|%|°|/|per", text)]
    wrong += re.findall(r"(?i)(?<![a-z])[km]?var?$", name)
    return wrong[0] if wrong else None


def values(table: Table, column: str, key: str, unit: str | None = None) -> Array:
    """The column in the unit of `key`. `unit` overrides the header's."""
    index = table.find(column)
    name, numbers = table.names[index], table.numbers(index)
    for row in np.flatnonzero(np.isnan(numbers)):
        raise InputError(f"line {table.lines[row]}: {column!r} is empty; every unit needs a value")
    wanted = next((unit for end, unit in _KEY_UNITS.items() if key.endswith(end)), "")
    unit = _unit(name, key, wanted) if unit is None else unit
    if unit is None or unit == wanted or key == "buses":
        return numbers
    factor = units.factor(unit, wanted)
    if factor is None:
        raise InputError(
            f"column {name!r} is in {unit!r}, and {key} needs {wanted or 'a plain number'};"
            f' name another, or say its unit: {{ column = "{column}", unit = "{wanted}" }}'
        )
    if wanted == "°C":
        return units.to_celsius(numbers * units.tenths(unit), units.in_name(f"({unit})"))
    if key == "p_electric_kw" and re.search("(?i)btu|ton|mbh", unit):
        table.notes.append(
            f"{name!r} was converted to kW of electric power; if it is the heat that a unit"
            " moves, divide it by the COP"
        )
    return numbers * factor
