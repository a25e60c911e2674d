"""Several tables in one file: find them, and keep the one that is meant."""

import re
from collections.abc import Callable
from typing import NamedTuple

from mosaik_tcl.base.errors import InputError, listed
from mosaik_tcl.files import cells
from mosaik_tcl.files.table import bare_name, plain_name
from mosaik_tcl.files.times.columns import names_time

KEY = "block"  # of `where`
_MOST = 20_000  # lines without numbers; beyond this the file is no list of blocks


class Block(NamedTuple):
    start: int  # of the lines above its data
    data: int
    end: int
    names: tuple[str, ...]


class Chosen(NamedTuple):
    above: str
    text: str  # other blocks' lines are emptied, so that lines keep their numbers
    notes: list[str]


def _gaps(text: str, separator: str) -> list[list[int]]:
    """Starts and ends of the runs of lines in which no cell begins like a number or a time."""
    digit = r"""[ "'=]*[-+−]?\.?\d"""
    pattern = rf"\n(?!{digit})(?![^\n]*{re.escape(separator)}{digit})[^\n]*"
    gaps: list[list[int]] = []
    for count, line in enumerate(re.finditer(pattern, f"\n{text}")):
        if count > _MOST:
            return []
        if gaps and gaps[-1][1] == line.start():
            gaps[-1][1] = line.end()
        else:
            gaps.append([line.start(), line.end()])
    return gaps


def _series(text: str, separator: str, split: Callable[[str], list[str]]) -> list[Block]:
    """The blocks that have a header and a time."""
    heads = []
    for start, end in _gaps(text, separator):
        rows = [split(line) for line in text[start:end].split("\n") if not line.startswith("//")]
        first = split(text[end : end + 5000].partition("\n")[0])
        wide = max(2, sum(map(bool, first)) - 1)
        names = [row for row in rows if sum(cells.kind(cell) == cells.TEXT for cell in row) >= wide]
        if names and any(first):
            timed = bool({cells.TIME, cells.DAY} & set(map(cells.kind, first)))
            timed = timed or any(names_time(name) for row in names for name in row)
            dated = {bare_name(name) for name in names[-1]} != {"month", "year"}
            heads.append(
                (start, end, tuple(name for row in names for name in row), timed and dated)
            )
    ends = [head[0] for head in heads[1:]] + [len(text)]
    return [
        Block(start, data, end, names)
        for (start, data, names, timed), end in zip(heads, ends, strict=False)
        if timed
    ]


def _meant(blocks: list[Block], text: str, column: str | None, which: object) -> list[Block]:
    if which is not None:
        by_title = [b for b in blocks if str(which).casefold() in text[b.start : b.data].casefold()]
        found = blocks[which - 1 : which] if isinstance(which, int) and which > 0 else by_title
        if not found:
            raise InputError(f"where: has no block {which!r}; give 1 to {len(blocks)}, or a title")
        blocks = found
    wanted = plain_name(column or "")
    for fits in (
        lambda n: wanted in (plain_name(n), bare_name(n)),
        lambda n: wanted in plain_name(n),
    ):
        if found := [block for block in blocks if wanted and any(map(fits, block.names))]:
            return found
    return blocks


def choose(
    text: str, separator: str, split: Callable[[str], list[str]], column: str | None, which: object
) -> Chosen | None:
    """Blocks with the same header are one table. Of others, the one with `column`."""
    blocks = _series(text, separator, split)
    if len(blocks) < 2 and which is None:
        return None
    meant, notes = _meant(blocks, text, column, which), []
    rows = dict.fromkeys((block.names for block in meant), 0)
    for block in meant:
        rows[block.names] += text.count("\n", block.data, block.end)
    names, *others = sorted(rows, key=lambda names: -rows[names])
    if others and rows[names] < 4 * rows[others[0]]:  # hours beside days leave no doubt
        raise InputError(
            f"has several blocks, with the columns {listed(', '.join(each) for each in rows)};"
            " name a `column`, or a block with where = { block = 2 }"
        )
    meant = [block for block in meant if block.names == names]
    if len(meant) < len(blocks):
        notes.append(f"of its {len(blocks)} blocks, number {blocks.index(meant[0]) + 1} was read")
    parts, at = [text[meant[0].start : meant[0].end]], meant[0].end
    for block in meant[1:]:
        parts += ["\n" * text.count("\n", at, block.data), text[block.data : block.end]]
        at = block.end
    header = text.rfind("\n", 0, blocks[0].data - 1) + 1
    above = text[: min(header, meant[0].start)]
    return Chosen(
        above + "\n" * text.count("\n", len(above), meant[0].start), "".join(parts), notes
    )
