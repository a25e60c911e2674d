"""What the lines above a table say of it: its zone, its site and its columns' units."""

import re

from mosaik_tcl.files import cells, units, vocabulary, zones
from mosaik_tcl.files.table import Site, Table
from mosaik_tcl.files.zones import Stated

_NUMBER = r"[^\d\n-]{0,24}?(-?\d+(?:[.,]\d+)?)\s*°?\s*([NSEWO]\b)?"


def as_lines(rows: list[list[str]]) -> str:
    """A row of names above a row of values becomes a line for each pair."""
    lines, skip = [], False
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        kinds = [cells.kind(cell) for cell in row if cell]
        paired = len(row) == len(below) and len(kinds) > 2 and set(kinds) == {cells.TEXT}
        if paired and not skip:
            lines += [f"{name}: {value}" for name, value in zip(row, below, strict=True)]
        elif not skip:
            lines.append(" ".join(row).strip())
        skip = paired and not skip
    return "\n".join(filter(None, lines))


def _degrees(title: str, name: str, most: float) -> float | None:
    found = re.findall(rf"(?i:\b(?:{name})\b){_NUMBER}", title)
    if len(set(found)) != 1:
        return None
    value = float(found[0][0].replace(",", ".")) * (-1 if found[0][1] in ("S", "W") else 1)
    return value if abs(value) <= most else None


def _zone(title: str) -> Stated | None:
    # A service that gives this offset keeps it all through the file, whatever zone it names.
    if seconds := re.search(r"utc_offset_seconds: (-?\d+)", title):
        return Stated(zones.fixed(int(seconds[1]) / 3600))
    for line in title.split("\n"):
        if not vocabulary.says(vocabulary.ZONE_LINE, line):
            continue
        if vocabulary.says(vocabulary.NOT_THE_DATAS_TIME, line):
            continue
        hours = re.fullmatch(r"(?i)\W*(?:time ?zone|utc.offset)\W*?([-+]?\d\d?(?:\.\d+)?)", line)
        if hours and abs(float(hours[1])) <= 14:
            return Stated(zones.fixed(float(hours[1])))
        if said := zones.stated(line):
            return said
    return None


def read(table: Table) -> None:
    """Fill in what the table's title tells."""
    title = table.title
    latitude = _degrees(title, "latitude|lat|breite|breitengrad", 90)
    longitude = _degrees(title, "longitude|lon|long|länge|längengrad", 180)
    if latitude is not None and longitude is not None:
        table.site = Site(latitude, longitude)
    table.zone = _zone(title)
    for i, name in enumerate(table.names if title else ()):
        legend = re.search(rf"(?m)^\W*{re.escape(name)}[\s:=].*", title)
        for text in units.brackets(legend[0]) if legend and not units.in_name(name) else ():
            unit, part = units.in_name(f"({text})"), units.tenths(text)
            if units.is_unit(text) or (unit and part != 1):
                text = f"{part:g} {unit}" if unit and part != 1 else text
                table.names[i], table.aliases[i] = f"{name} [{text}]", [name]
