"""A file's columns, before any of them is taken as time or value."""

import re
import unicodedata
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError, listed, suggest
from mosaik_tcl.base.settings import Settings
from mosaik_tcl.files import cells
from mosaik_tcl.files.zones import Stated


class Format(Settings):
    """What a user can say about a file's layout where the file does not."""

    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    # Keeps the rows that have these values. Those of a list are added up for each time.
    where: dict[str, str | int | float | Annotated[list[str | int], Field(min_length=1)]] | None = (
        None
    )


@dataclass(frozen=True)
class Site:
    latitude: float
    longitude: float


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().casefold()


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
    title: str = ""  # the lines above the header
    decimal: str | None = None
    likely_decimal: str | None = "."
    notes: list[str] = field(default_factory=list)
    # Weather formats say which column is what (pvlib's names), and where the station is.
    roles: dict[str, int] = field(default_factory=dict)
    site: Site | None = None
    typical_year: bool = False
    zone: Stated | None = None
    # Irradiance belongs this many steps and seconds after its time; −0.5 for the past step's mean.
    sun_later: tuple[float, float] = (0.0, 0.0)
    wind_height_m: float | None = None
    aliases: dict[int, list[str]] = field(default_factory=dict)  # a name in each header row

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
        if (nth := re.fullmatch(r"(.*)#(\d+)", wanted)) and wanted not in self.names:
            twins = [i for i in among if self.names[i] == nth[1].strip()]
            if 0 < int(nth[2]) <= len(twins):
                return twins[int(nth[2]) - 1]
        plain = plain_name(wanted)
        for matches in (
            lambda i: self.names[i] == wanted.strip(),
            lambda i: plain_name(self.names[i]) == plain,
            lambda i: bare_name(self.names[i]) == plain,
            lambda i: any(plain in (plain_name(n), bare_name(n)) for n in self.aliases.get(i, ())),
            lambda i: len(plain) > 2 and plain in plain_name(self.names[i]),
        ):
            found = [i for i in among if matches(i)]
            found = self.distinct(found)
            if len(found) == 1:
                return found[0]
            if len({self.names[i] for i in found}) == 1:
                raise InputError(
                    f"column {wanted!r} fits {len(found)} of one name;"
                    f' write "{self.names[found[0]]}#1" for the first'
                )
            if found:
                raise InputError(
                    f"column {wanted!r} fits {listed(self.names[i] for i in found)};"
                    " give the whole name, or rename one in the file"
                )
        raise InputError(
            f"has no column {wanted!r}; {suggest(wanted, (self.names[i] for i in among))}"
        )

    def distinct(self, among: list[int]) -> list[int]:
        """Without columns that repeat an earlier one's name and cells."""
        return [
            i
            for n, i in enumerate(among)
            if not any(
                self.names[j] == self.names[i] and self.columns[j].equals(self.columns[i])
                for j in among[:n]
            )
        ]

    def texts(self, index: int) -> pd.Series:
        codes, raw = pd.factorize(self.columns[index].fillna("").astype(str))
        return pd.Series(np.array([cells.clean(each) for each in raw], object)[codes])

    def only(self, rows: Array) -> "Table":
        columns = [column[rows].reset_index(drop=True) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])

    def rows_with(self, index: int, value: str | float) -> Array:
        texts, wanted = self.texts(index), _folded(str(value))
        kept = texts.isin([text for text in texts.unique() if _folded(text) == wanted]).to_numpy()
        if not kept.any() and self.kinds[index] == cells.NUMBER:
            kept = self.numbers(index) == pd.to_numeric(value, errors="coerce")
        if not kept.any():
            raise InputError(
                f"no row has {value!r} in {self.names[index]!r}; {suggest(value, texts.unique())}"
            )
        return np.asarray(kept)

    def where(self, column: str, value: str | float | list[str | int]) -> "Table":
        """The rows that have this value, or one of them. Its column is then no column of values."""
        index = self.find(column)
        values = value if isinstance(value, list) else [value]
        kept = np.any([self.rows_with(index, each) for each in values], axis=0)
        kinds = [
            cells.TEXT if i == index and k == cells.NUMBER else k for i, k in enumerate(self.kinds)
        ]
        return replace(self.only(kept), kinds=kinds)
