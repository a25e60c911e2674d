"""What a single cell of text is: a number, a time, nothing, or a name."""

import re
from typing import Any

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError

MISSING = frozenset(
    {
        "",
        "-",
        "--",
        "---",
        "–",
        "—",
        "?",
        ".",
        "na",
        "n/a",
        "n.a.",
        "n/e",
        "n/v",
        "nan",
        "nat",
        "nil",
    }
    | {"null", "none", "missing", "m", "#n/a", "#na", "#nv", "k.a.", "no data", "<na>", "\\n"}
    | {"unavailable", "unknown"}
)
_SPACES = "'’_ \u00a0\u202f\u2009"
_NUMBER = re.compile(rf"[-+−]?(\d+([.,{_SPACES}]\d{{3}})*([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
_EITHER = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 is a thousand, or about one
_MONTH = r"[^\W\d_]{3,10}\.?"
DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?\.?[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}}"
)
_DAY = re.compile(rf"(?:[A-Za-z]{{2,9}},? )?(?:{DATE})")
_CLOCK = r"\d{1,3}[AB]?:\d\d(?::\d\d(?:[.,]\d+)?)?"
_TIME = re.compile(
    rf"(?:(?:{_DAY.pattern}|\d{{8}})[T\s,_]+)?{_CLOCK}(?:[-+– ][-+–\w :./()*]*|[A-Za-z*]+)?"
)
EMPTY, NUMBER, TIME, DAY, TEXT = "empty", "number", "time", "day", "text"


def clean(cell: str) -> str:
    """Without padding, and without what spreadsheets add to keep a cell as text."""
    cell = cell.strip().strip("\ufeff\u200b").strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "'\"":
        return cell[1:-1].strip()
    return cell.removeprefix("'")


def kind(cell: str) -> str:
    cell = clean(cell)
    if cell.casefold() in MISSING:
        return EMPTY
    if _DAY.fullmatch(cell):
        return DAY
    if _NUMBER.fullmatch(cell):
        return NUMBER
    return TIME if _TIME.fullmatch(cell.replace("\u202f", " ").replace("\u00a0", " ")) else TEXT


def decimal_marks(cells: Any) -> set[str]:
    """The decimal marks that these cells prove."""
    marks = set()
    for cell in cells:
        if _NUMBER.fullmatch(cell) and not _EITHER.fullmatch(cell):
            found = re.findall(r"[.,]", cell)
            if found:
                twice = found.count(found[-1]) > 1  # then it groups thousands
                marks.add({".": ",", ",": "."}[found[-1]] if twice else found[-1])
    return marks


def to_numbers(column: pd.Series, lines: Array, decimal: str | None, likely: str | None) -> Array:
    """Floats, with NaN where a value is missing.

    `decimal` is the user's word. `likely` is what the rest of the file suggests, and counts only
    where the column itself does not tell.
    """
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        codes, raw = pd.factorize(column.fillna("").astype(str))
        cells = [clean(cell) for cell in raw]

        def problem(index: int, what: str) -> InputError:
            return InputError(f"line {lines[(codes == index).argmax()]}: {cells[index]!r} {what}")

        marks = {decimal} if decimal else decimal_marks(cells)
        either = next((i for i, cell in enumerate(cells) if _EITHER.fullmatch(cell)), None)
        if not marks and not likely and either is not None:
            raise problem(
                either, 'may have a decimal or a thousands mark; set decimal = "." or ","'
            )
        if len(marks) > 1:  # the first one counts, and the other is reported with its line
            marks = next(filter(None, (decimal_marks([cell]) for cell in cells)))
        mark = marks.pop() if marks else likely or "."
        group = _SPACES + ("," if mark == "." else ".")
        valid = re.compile(
            rf"[-+−]?(([1-9]\d{{0,2}}([{group}]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?"
        )
        plain = str.maketrans({**dict.fromkeys(group), mark: ".", "−": "-"})
        numbers = np.full(len(cells), np.nan)
        for i, cell in enumerate(cells):
            if valid.fullmatch(cell):
                numbers[i] = float(cell.translate(plain))
            elif cell.casefold() not in MISSING:
                raise problem(
                    i, f"is not a number with the decimal mark {mark!r}; correct or empty it"
                )
        values = numbers[codes]
    for row in np.flatnonzero(np.isinf(values)):
        raise InputError(f"line {lines[row]}: the value is infinite; correct or empty it")
    return values
