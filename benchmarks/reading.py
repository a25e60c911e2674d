"""A month of 2 s data: our reader, told nothing, against pandas told the date format."""

import datetime as dt
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Row, ms, side_by_side
from mosaik_tcl.signals.sources import read_series
from mosaik_tcl.signals.window import Source, Span


def reading():
    times = pd.date_range("2024-07-01", periods=30 * 43200 + 1, freq="2s")
    frame = pd.DataFrame(
        {"time": times, "P [MW]": np.random.default_rng(1).normal(5, 1, times.size).round(6)}
    )
    read = read_series.__wrapped__  # without the cache, which would answer all turns but the first
    span = Span(dt.datetime(2024, 7, 1), 30 * 86400, 2)
    for name, date_format, marks in (
        ("ISO", "%Y-%m-%d %H:%M:%S", {}),
        ("German", "%d.%m.%Y %H:%M:%S", {"sep": ";", "decimal": ","}),
    ):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "month.csv")
            frame.to_csv(path, index=False, date_format=date_format, **marks)
            ours, theirs = side_by_side(
                [
                    lambda p=path: read(Source(file=str(p)), span, None, [], as_mw=True),
                    lambda p=path, f=date_format, m=marks: pd.read_csv(
                        p, parse_dates=["time"], date_format=f, **m
                    ),
                ],
                5,
            )
        yield Row(
            f"Reading 1.3 M rows, {name}: {ms(ours)}",
            f"`read_csv`: {ms(theirs)}",
            f"{ours / theirs:.2f}×",
            "≤ 3×",
        )
