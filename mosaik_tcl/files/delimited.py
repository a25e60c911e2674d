"""Text with separators: find the separator, the header and the data, then let pandas read it."""

import csv
import io
import re
from collections import Counter
from itertools import zip_longest

import numpy as np
import pandas as pd

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.files import blocks, cells, headers, long_text, preamble
from mosaik_tcl.files.cells import DAY, EMPTY, NUMBER, TEXT, TIME
from mosaik_tcl.files.headers import COMMENT, TextRow, filled
from mosaik_tcl.files.table import Format, Table

_HEAD = 300  # lines that the layout is judged from
_SPARE = 2  # columns read beyond the header, to catch stray cells
_BLANKS, _NONE = " ", "\x1f"  # as separators: runs of white space, and none at all


def _split(line: str, separator: str) -> TextRow:
    if separator == _BLANKS:
        line = " ".join(line.split())
    try:
        return [
            cells.clean(c)
            for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    except csv.Error:
        return [line]


def _head(text: str) -> list[str]:
    """Without a copy of all the rest."""
    lines = text[: 1 << 20].split("\n", _HEAD)
    return (lines if len(lines) > _HEAD else text.split("\n", _HEAD))[:_HEAD]


def _separator(lines: list[str]) -> str:
    """The one that leaves the largest share of cells that are numbers or times."""
    if lines and (said := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE)):
        return said[1]
    sample = [line for line in lines if line.strip()]
    sample = sample[len(sample) // 2 :][:20]

    def score(separator: str) -> float:
        rows = [_split(line, separator) for line in sample]
        if separator != _NONE and not any(len(row) > 1 for row in rows):
            return -1.0
        kinds = [[cells.kind(cell) for cell in row[:40] if cell] for row in rows]
        shares = sorted(1 - row.count(TEXT) / len(row) for row in kinds if row)
        best = shares[len(shares) // 2 :]  # notes below the data must not decide
        return sum(best) / len(best) if best else -1.0

    # Spaces also stand inside names and dates, so they separate only where nothing else does.
    best = max(("\t", ";", ",", "|", _NONE), key=score)
    return best if score(best) > 0 and best != _NONE else max((_NONE, _BLANKS), key=score)


def _signature(rows: list[TextRow]) -> list[str]:
    """The usual kind of each column, among the rows that hold numbers."""
    kinds = [[cells.kind(cell) for cell in row[: filled(row)]] for row in rows]
    timed = [row for row in kinds if TIME in row or DAY in row]
    kinds = [row for row in kinds if NUMBER in row]
    if not kinds:
        raise InputError("holds no rows of numbers; give a table with a column of values")
    if 2 * len(timed) > len(kinds):
        kinds = [row for row in timed if NUMBER in row] or kinds
    kinds = kinds[len(kinds) // 4 :]
    columns = (
        Counter(k for k in column if k != EMPTY) for column in zip_longest(*kinds, fillvalue=EMPTY)
    )
    return [counts.most_common(1)[0][0] if counts else EMPTY for counts in columns]


class _Layout:
    """Tells data rows from the others, by the column that best marks them."""

    def __init__(self, rows: list[TextRow]) -> None:
        kinds = _signature(rows)
        self.key = next((kinds.index(k) for k in (TIME, DAY, NUMBER) if k in kinds), 0)
        self.kinds = [NUMBER if kind == EMPTY else kind for kind in kinds]

    def is_data(self, row: TextRow) -> bool:
        if len(row) <= self.key:
            return False
        found, timed = cells.kind(row[self.key]), self.kinds[self.key] != NUMBER
        if timed:
            return found in (TIME, DAY)
        return found == NUMBER or (found == EMPTY and row[self.key] != "" and len(self.kinds) == 1)

    def is_mistyped(self, row: TextRow) -> bool:
        """Begins like data and has its numbers, so it is a fault to report and no footnote."""
        if filled(row) != len(self.kinds) or not row[self.key][:1].isdigit():
            return False
        return (len(row) == 1 and " " not in row[0]) or NUMBER in map(cells.kind, row)

    def fits(self, row: TextRow) -> bool:
        """A data row with its numbers in place, unlike a title that happens to hold a date."""
        found = [cells.kind(cell) for cell in row]
        pairs = list(zip(found, self.kinds, strict=False))
        return (
            self.is_data(row)
            and (NUMBER in found or len(self.kinds) == 1)
            and all(kind != TEXT for kind, usual in pairs if usual != TEXT)
        )

    def first(self, rows: list[TextRow]) -> int:
        used = [i for i, row in enumerate(rows) if any(row)]
        for i, following in zip(used, [*used[1:], used[-1]], strict=True):
            if self.fits(rows[i]) or (self.is_data(rows[i]) and self.is_data(rows[following])):
                return i
        raise InputError("holds no rows of numbers; give a table with a column of values")


def _in_rows(rows: list[TextRow]) -> int | None:
    """The row of times, if each series runs along a row."""
    for i, row in enumerate(rows[:20]):
        kinds = [cells.kind(cell) for cell in row[1 : filled(row)][:50]]
        if len(kinds) >= 4 and set(kinds) <= {TIME, DAY}:
            below = [each for each in rows[i + 1 : i + 6] if filled(each) > 1]
            timed = any(cells.kind(each[0]) == TIME for each in below)
            return i if below and not timed else None
    return None


def _joined(rows: list[TextRow]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, delimiter="\t", lineterminator="\n").writerows(rows)
    return buffer.getvalue()


def from_rows(
    rows: list[TextRow], options: Format, format: str, column: str | None = None
) -> Table:
    """A table from cells that are already apart, as in a sheet."""
    text = _joined([[" ".join(cell.split()) for cell in row] for row in rows])
    table = from_text(text, options, column, "\t")
    table.format, table.likely_decimal = format, table.likely_decimal or "."
    return table


def _turned(text: str, separator: str, at: int, options: Format) -> Table:
    rows = [_split(line, separator) for line in text.split("\n")]
    series = [row for row in rows[at:] if filled(row) > 1]
    turned = [list(row) for row in zip_longest(*series, fillvalue="")]
    if cells.kind(series[1][0]) == DAY:  # a row per day
        turned[0][0] = ""
    table = _table(_joined(turned), options, "\t", may_turn=False)
    table.format, table.title = "text, series in rows", " ".join(series[0][:1])
    if separator == ",":
        table.likely_decimal = table.likely_decimal or "."
    return table


def _is_one_column(rows: list[TextRow]) -> bool:
    """A single column with decimal commas looks like two columns of whole numbers."""
    data = [row for row in rows if row and cells.kind(row[0]) == NUMBER]
    if not data or any(
        len(row) > 2 or not re.fullmatch(r"-?\d+(,\d+)?", ",".join(row)) for row in data
    ):
        return False
    counts_up = bool((np.diff([int(row[0]) for row in data]) > 0).all())
    return not counts_up and all(len(row) < 2 for row in rows[: rows.index(data[0])][-1:])


def _with_cells_on_one_line(text: str) -> str:
    """A line break in a quoted cell becomes a space. Empty lines keep the later lines' numbers."""
    if '"' not in text:
        return text
    data = np.frombuffer(text.encode(errors="replace"), np.uint8)
    if not (np.flatnonzero(data == 34).searchsorted(np.flatnonzero(data == 10)) % 2).any():
        return text
    cell = r"""(?:"(?:[^"]|""){0,2000}+" *|[^,;\t|\n]*+)"""

    def joined(row: re.Match[str]) -> str:
        return re.sub(r" *\n *", " ", row[0]) + "\n" * row[0].count("\n")

    return re.sub(rf"(?m)^{cell}(?:[,;\t|] *{cell})*$", joined, text)


def from_text(
    text: str, options: Format, column: str | None = None, separator: str | None = None
) -> Table:
    """`column` tells which of several blocks is meant."""
    text = text if separator else _with_cells_on_one_line(text)
    between = separator or _separator(_head(text))
    which = (options.where or {}).get(blocks.KEY)
    if which is not None and re.search(rf"(?m)(^|[,;\t\"]){blocks.KEY}([,;\t\"]|$)", text[:20_000]):
        which = None  # a column has this name
    chosen = blocks.choose(text, between, lambda line: _split(line, between), column, which)
    if chosen is None:
        table = _table(text, options, between)
    else:
        above = [_split(line, between) for line in chosen.above.split("\n")[:-1]]
        table = _table(chosen.text, options, between, skipped=len(above))
        table.title = f"{preamble.as_lines(above[:_HEAD])}\n{table.title}".strip()
        table.notes += chosen.notes
    preamble.read(table)
    return table


def _table(
    text: str, options: Format, separator: str, may_turn: bool = True, skipped: int = 0
) -> Table:
    head = _head(text)
    rows = [_split(line, separator) for line in head]
    if separator == "," and options.decimal != "." and _is_one_column(rows):
        separator, rows = _NONE, [_split(line, _NONE) for line in head]
    used = [row for row in rows if any(row)]
    if len(used) == 1 and filled(used[0]) > 2:  # a single series along one line
        return from_rows([[cell] for cell in used[0]], options, "text, series in a row")
    if may_turn and (at := _in_rows(rows)) is not None:
        return _turned(text, separator, at, options)
    layout = _Layout(rows)
    first = layout.first(rows)
    names, aliases, title = headers.read(rows[:first], layout.kinds, skipped)
    notes = []

    start, end, below = sum(len(line) + 1 for line in head[:first]), len(text), 0
    while True:
        cut = text.rfind("\n", start, end)
        row = _split(text[max(cut + 1, start) : end], separator)
        if cut < 0 or layout.is_data(row) or layout.is_mistyped(row):
            break
        below, end = below + any(row), cut
    if below:
        notes.append(f"{below} line(s) below the data were left out")

    width = filled(names) or len(layout.kinds)
    kinds = (layout.kinds + [NUMBER] * width)[:width]
    data = [row for row in rows[first:] if layout.is_data(row)]
    marks = cells.decimal_marks(
        cell for row in data for cell, kind in zip(row, kinds, strict=False) if kind == NUMBER
    )
    likely = marks.pop() if len(marks) == 1 else None
    if likely is None and separator in (",", _BLANKS) and '"' not in "".join(head[first:]):
        likely = "."
    mark = options.decimal or likely
    try:
        frame = long_text.frame(
            text,
            range(start, end),
            width,
            sep=r"\s+" if separator == _BLANKS else separator,
            header=None,
            names=range(max(width, *map(len, data)) + _SPARE),
            index_col=False,
            dtype={
                i: str
                for i, kind in enumerate(kinds)
                if kind != NUMBER or mark in (None, separator)
            },
            decimal=mark if mark and mark != separator else ".",
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        line = re.search(r"(?:line|row) (\d+)", str(error))
        where = f"line {skipped + first + int(line[1])}: " if line else ""
        raise InputError(f"{where}has too many cells or an open quote; correct the line") from None
    frame, lines = _data_only(frame, skipped + first, names, width)
    if width == 1 and lines[-1] - lines[0] >= lines.size:
        notes.append("empty lines were left out; write NaN where a sample is missing")
    names = [name or str(i + 1) for i, name in enumerate((names + [""] * width)[:width])]
    return Table(
        "text",
        names,
        [frame[i] for i in range(width)],
        kinds,
        lines,
        preamble.as_lines(title),
        options.decimal,
        likely,
        notes,
        aliases=aliases,
    )


def _data_only(
    frame: pd.DataFrame, first: int, names: TextRow, width: int
) -> tuple[pd.DataFrame, np.ndarray]:
    """Without empty rows, comments and repeated headers; and each row's line number."""
    keep = np.ones(len(frame), bool)
    suspects = frame.iloc[:, :width].select_dtypes("number")
    # A row with a number in it is data, which spares most files any look at their text.
    textual = np.flatnonzero(suspects.isna().all(axis=1).to_numpy())
    for i, row in zip(textual, frame.iloc[textual].fillna("").to_numpy().tolist(), strict=True):
        first_cell = str(row[0]).strip()
        comment = first_cell.startswith(COMMENT) and first_cell.casefold() not in cells.MISSING
        again = bool(names) and [str(cell).strip() for cell in row[:width]] == names[:width]
        keep[i] = not (comment or again) and any(str(cell).strip() for cell in row)
    lines = np.flatnonzero(keep) + first + 1
    frame = frame if keep.all() else frame[keep].reset_index(drop=True)
    for extra in frame.columns[width:]:
        stray = frame[extra].dropna().astype(str).str.strip()
        for row in stray.index[stray != ""]:
            raise InputError(
                f"line {lines[row]}: has more cells than the {width} of the header;"
                " name every column, and quote numbers that hold the separator"
            )
    return frame, lines
