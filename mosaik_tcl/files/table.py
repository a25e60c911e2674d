"""A file's columns, before any of them is taken as time or value."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from mosaik_tcl.arrays import Array
from mosaik_tcl.errors import InputError, listed, suggest
from mosaik_tcl.files import cells
from mosaik_tcl.settings import Settings


class Format(Settings):
    """What a user can say about a file's layout where the file does not."""

    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Site:
    latitude: float
    longitude: float
    utc_offset_h: float


def plain_name(name: str) -> str:
    """A name without case, markup, spaces and punctuation."""
    name = re.sub(r"<[^>]*>", "", unicodedata.normalize("NFKC", name)).casefold()
    return re.sub(r"[\W_]+", "", name)


def bare_name(name: str) -> str:
    """`plain_name` without what stands in brackets, such as the unit."""
    return plain_name(re.sub(r"\[[^]]*]|\([^)]*\)", "", name))


@dataclass
class Table:
    format: str
    names: list[str]
    columns: list[pd.Series]
    kinds: list[str]  # of `cells`
    lines: Array  # each row's line in the file
    title: str = ""  # what stands above the header
    decimal: str | None = None
    likely_decimal: str | None = "."
    notes: list[str] = field(default_factory=list)
    # Weather formats say which column is what (pvlib's names), and where the station is.
    roles: dict[str, int] = field(default_factory=dict)
    site: Site | None = None
    typical_year: bool = False
    hour_ending: bool = False  # irradiance is the mean over the hour before its time

    def numbers(self, index: int) -> Array:
        try:
            return cells.to_numbers(
                self.columns[index], self.lines, self.decimal, self.likely_decimal
            )
        except InputError as error:
            raise InputError(f"column {self.names[index]!r}, {error}") from None

    def find(self, wanted: str, among: list[int] | None = None) -> int:
        """The column called `wanted`: exactly, else loosely, else by a part of its name."""
        among = list(range(len(self.names))) if among is None else among
        if wanted in self.roles:
            return self.roles[wanted]
        plain = plain_name(wanted)
        for matches in (
            lambda name: name == wanted.strip(),
            lambda name: plain_name(name) == plain,
            lambda name: bare_name(name) == plain,
            lambda name: len(plain) > 2 and plain in plain_name(name),
        ):
            found = [i for i in among if matches(self.names[i])]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(
                    f"column {wanted!r} fits {listed(self.names[i] for i in found)};"
                    " give the whole name, or rename one in the file"
                )
        raise InputError(
            f"has no column {wanted!r}; {suggest(wanted, (self.names[i] for i in among))}"
        )
