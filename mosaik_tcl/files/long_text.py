"""Let pandas read a long text in pieces, so that its cells are never all Python strings at once."""

import io
from typing import Any

import pandas as pd

_LONG, _ROWS = 60_000_000, 50_000  # characters, and rows of a piece


class _Stretch(io.TextIOBase):
    """A part of a text as a file, without a copy."""

    def __init__(self, text: str, part: range) -> None:
        self._text, self._at, self._end = text, part.start, part.stop

    def read(self, size: int | None = -1) -> str:
        start = self._at
        self._at = self._end if size is None or size < 0 else min(start + size, self._end)
        return self._text[start : self._at]


def frame(text: str, part: range, width: int, **options: Any) -> pd.DataFrame:
    """Columns beyond `width` are only there to catch stray cells."""
    if len(part) > _LONG:
        packed, pieces = dict.fromkeys(options["dtype"], "string[pyarrow]"), []
        with pd.read_csv(_Stretch(text, part), chunksize=_ROWS, **options) as reader:
            for piece in reader:
                empty = [name for name in piece.columns[width:] if piece[name].isna().all()]
                pieces.append(piece.drop(columns=empty).astype(packed))
        # A column that is numbers in one piece and text in another must be read as one.
        if len({tuple(kind.kind in "if" for kind in each.dtypes) for each in pieces}) == 1:
            return pd.concat(pieces, ignore_index=True)
    return pd.read_csv(io.BytesIO(text[part.start : part.stop].encode()), **options)
