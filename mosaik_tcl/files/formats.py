"""From a path to a table. The content decides the format, never the extension."""

import datetime as dt
import functools
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mosaik_tcl.base.errors import InputError, listed, located, suggest
from mosaik_tcl.base.sizes import MAX_FILE_BYTES
from mosaik_tcl.files import blocks, cells, delimited, weather_formats
from mosaik_tcl.files.table import Format, Table
from mosaik_tcl.files.text import decode, read_bytes

PVLIB_PREFIX = "pvlib:"
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old Excel file; save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"MATLAB 7.3": "a version 7.3 .mat file; save it with -v7",
    b"%PDF": "a PDF; export the numbers as CSV",
}


def locate(file: str, folder: Path | None = None) -> Path:
    """A path relative to `folder`, or "pvlib:NAME" for a file that pvlib ships."""
    if file.startswith(PVLIB_PREFIX):
        from importlib.util import find_spec

        spec = find_spec("pvlib")
        assert spec and spec.origin
        return Path(spec.origin).parent / "data" / Path(file.removeprefix(PVLIB_PREFIX)).name
    return (folder or Path()) / Path(file).expanduser()


def read_table(path: Path, options: Format, expected: str | None = None) -> Table:
    """`expected` is a column that the file should hold. It tells a code page, and a block."""
    table = _read(path, options, expected)
    for column, value in (options.where or {}).items():
        if column != blocks.KEY or blocks.KEY in table.names:
            with located("where"):
                table = table.where(column, value)
    if options.sheet and table.format != "xlsx":
        table.notes.append("is no workbook, so `sheet` is not used")
    return table


def _read(path: Path, options: Format, expected: str | None) -> Table:
    data = read_bytes(path)
    for magic, what in _REFUSED.items():
        if data.startswith(magic):
            raise InputError(f"is {what}")
    binary = {
        b"PK\x03\x04": functools.partial(_workbook, column=expected),
        b"PAR1": _parquet,
        b"MATLAB ": _matlab,
    }
    reader: Any
    for magic, reader in binary.items():
        if data.startswith(magic):
            try:
                return reader(data, options)
            except InputError:
                raise
            except Exception as error:  # each library has its own errors for a damaged file
                raise InputError(f"is damaged or not a table ({error}); save it again") from None
    text = decode(data, options.encoding, expected)
    del data  # a long file's copies add up
    if re.match(r'\s*(\{|\[\s*[\[{"\d-]|<!DOCTYPE|<html|<\?xml)', text[:200], re.I):
        raise InputError("is JSON, XML or a web page, and no table; export the numbers as CSV")
    if re.search(r"\n\d{8}:\d{4},", text[:5000]):  # PVGIS writes 20200101:0010
        text = re.sub(r"(?<=\n)(\d{8}):(\d\d)(\d\d)", r"\1 \2:\3", text)
    return weather_formats.read(text) or weather_formats.of_service(
        text, delimited.from_text(text, options, expected)
    )


def _refuse_unpacked(size: int) -> None:
    if size > 4 * MAX_FILE_BYTES:
        raise InputError(f"unpacks to {size / 2**30:.0f} GiB; cut it to the span that you need")


def _cell_text(value: Any) -> str:
    if isinstance(value, dt.datetime):  # Excel keeps days as floats, a few microseconds off
        return str(pd.Timestamp(value).round("10ms"))
    if isinstance(value, dt.timedelta):
        minutes, second = divmod(round(value.total_seconds(), 2), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02}:{second:05.2f}"
    if isinstance(value, float):
        return f"{value:.17e}"  # cannot be taken for a number with a thousands mark
    return "" if value is None else str(value)


def _workbook(data: bytes, options: Format, column: str | None) -> Table:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                "is a zip archive but no .xlsx workbook; unpack it, or save it as .xlsx"
            )
        _refuse_unpacked(sum(entry.file_size for entry in archive.infolist()))
    with warnings.catch_warnings(action="ignore"):  # of styles, which are not read
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    if options.sheet and options.sheet not in book.sheetnames:
        raise InputError(
            f"has no sheet {options.sheet!r}; {suggest(options.sheet, book.sheetnames)}"
        )
    sheets = {}
    for sheet in [book[options.sheet]] if options.sheet else book.worksheets:
        sheet.reset_dimensions()  # some programs write a wrong size
        rows = [[_cell_text(cell) for cell in row] for row in sheet.iter_rows(values_only=True)]
        if sum(any(cells.kind(cell) == cells.NUMBER for cell in row) for row in rows[:300]) > 1:
            sheets[sheet.title] = rows
    if len(sheets) > 1:
        raise InputError(f"has numbers in the sheets {listed(sheets)}; name one with `sheet`")
    return delimited.from_rows(next(iter(sheets.values()), []), options, "xlsx", column)


def _from_columns(format: str, columns: dict[str, pd.Series], options: Format) -> Table:
    kinds = []
    for name, column in columns.items():
        if pd.api.types.is_datetime64_any_dtype(column):
            kinds.append(cells.TIME)
        elif pd.api.types.is_timedelta64_dtype(column):
            columns[name] = column.map(_cell_text)
            kinds.append(cells.TIME)
        elif pd.api.types.is_numeric_dtype(column):
            kinds.append(cells.NUMBER)
        else:
            found = (cells.kind(str(cell)) for cell in column.dropna()[:100])
            kinds.append(next((kind for kind in found if kind != cells.EMPTY), cells.TEXT))
    rows = max(map(len, columns.values()), default=0)
    if not rows:
        raise InputError("holds no numbers; give a table with a column of values")
    lines = np.arange(rows) + 1
    return Table(
        format, list(columns), list(columns.values()), kinds, lines, decimal=options.decimal
    )


def _parquet(data: bytes, options: Format) -> Table:
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(io.BytesIO(data))
    _refuse_unpacked(8 * file.metadata.num_rows * file.metadata.num_columns)
    frame = file.read(use_pandas_metadata=True).to_pandas()
    frame = frame.reset_index(drop=frame.index.name is None and frame.index.dtype.kind == "i")
    return _from_columns("Parquet", {str(name): frame[name] for name in frame.columns}, options)


def _matlab(data: bytes, options: Format) -> Table:
    from scipy.io import loadmat, whosmat

    _refuse_unpacked(sum(8 * int(np.prod(shape)) for _, shape, _ in whosmat(io.BytesIO(data))))
    columns: dict[str, pd.Series] = {}

    def gather(name: str, value: Any) -> None:
        if isinstance(value, dict):
            for key, inner in value.items():
                gather(f"{name}.{key}".lstrip("."), inner)
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and value.size > 1:
            if value.ndim == 1:
                columns[name] = pd.Series(value.astype(float))
            elif value.ndim == 2:
                for i, series in enumerate(value if value.shape[0] < value.shape[1] else value.T):
                    columns[f"{name}:{i + 1}"] = pd.Series(series.astype(float))

    gather("", loadmat(io.BytesIO(data), simplify_cells=True))
    return _from_columns("MATLAB", columns, options)
