"""Column names from the rows above the data: one row, or several with units and groups."""

import re
from typing import NamedTuple

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.files import cells, units
from mosaik_tcl.files.cells import NUMBER
from mosaik_tcl.files.times.columns import names_time

COMMENT = ("#", "//", "%")
TextRow = list[str]
_MOST_ROWS = 3


class Header(NamedTuple):
    names: TextRow
    aliases: dict[int, TextRow]  # for a name that was put together, its parts
    title: list[TextRow]


def filled(row: TextRow) -> int:
    """The number of cells, without empty ones at the end."""
    return max((i + 1 for i, cell in enumerate(row) if cell), default=0)


def _is_units(row: TextRow, values: list[int]) -> bool:
    found = [row[i] for i in values if row[i]]
    return any(map(units.is_unit, found)) and all(len(c) <= 8 or units.is_unit(c) for c in found)


def _stack(rows: list[TextRow], width: int, values: list[int]) -> list[TextRow]:
    """The rows that together name the columns, from the top. Merged cells are filled in."""
    stack = [(rows[-1] + [""] * width)[:width]]
    for row in rows[-2 : -_MOST_ROWS - 1 : -1]:
        below = [" ".join(each[i] for each in stack).strip() for i in values]
        lacking = not all(below) or len(set(below)) < len(below) or _is_units(stack[0], values)
        whole = len(values) > 1 and filled(row) == width and all(row[i] for i in values)
        numbers = any(cells.kind(cell) == NUMBER for cell in row) and all(below)
        wide = len(row) >= width - 1 and any((row + [""] * width)[i] for i in values)
        if numbers or filled(row) > width or not (wide and (lacking or whole)):
            break
        row = (row + [""] * width)[:width]
        if len(set(below)) < len(below) and not _is_units(row, values):
            for i, before in zip(values[1:], values, strict=False):
                row[i] = row[i] or row[before]
        stack.insert(0, row)
    return stack


def read(above: list[TextRow], kinds: list[str], skipped: int) -> Header:
    """`kinds` are those of the data's columns, and `skipped` lines come before `above`."""
    numbered = [(i, row) for i, row in enumerate(above) if re.search(r"\w", "".join(row))]
    while (
        len(numbered) > 1
        and len(kinds) > 1
        and filled(numbered[-1][1]) == 1
        and any(filled(row) >= len(kinds) for _, row in numbered)
    ):
        numbered.pop()  # a comment between the header and the data
    rows = [row for _, row in numbered]
    if not rows or (filled(rows[-1]) == 1 and len(kinds) > 1):
        return Header([], {}, rows)
    last = rows[-1][1:] if rows[-1][0] in COMMENT and len(rows[-1]) > len(kinds) else rows[-1]
    last = [last[0].lstrip("#").strip(), *last[1:]]
    under = [name for name, kind in zip(last, kinds, strict=False) if kind == NUMBER and name]
    if under and all(cells.kind(name) == NUMBER for name in under) and len(rows) > 1:
        raise InputError(
            f"line {skipped + numbered[-1][0] + 1}: is neither the header nor a row of data;"
            " correct it"
        )
    adjoining = [row for n, (i, row) in enumerate(numbered) if numbered[-1][0] - i < len(rows) - n]
    width = max(filled(last), len(kinds))
    values = [i for i, kind in enumerate(kinds) if kind == NUMBER]
    stack = _stack([*adjoining[:-1], last], width, values)
    if len(stack) == 1:
        return Header(last, {}, rows[:-1])
    in_brackets = [n > 0 and _is_units(row, values) for n, row in enumerate(stack)]
    names, aliases = [], {}
    for i, parts in enumerate(zip(*stack, strict=True)):
        aliases[i] = list(filter(None, parts))
        timed = i in values and parts[-1] and not in_brackets[-1] and names_time(parts[-1])
        shown = [
            f"[{part.strip('[]()')}]" if unit and len(aliases[i]) > 1 else part
            for part, unit in zip(parts, in_brackets, strict=True)
            if part
        ]
        names.append(parts[-1] if timed else " ".join(shown))
    return Header(names, aliases, rows[:-1])
