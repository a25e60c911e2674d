"""Bytes and text from users' files, within the size limit and in whatever encoding."""

import codecs
import re
from pathlib import Path

from mosaik_tcl.base.errors import InputError, suggest
from mosaik_tcl.base.sizes import MAX_FILE_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp850", "mac_roman", "shift_jis", "gb18030")


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    if re.search("[\ud800-\udfff]", path.name):
        raise InputError("has a name that is not UTF-8, which no report can hold; rename it")
    if path.is_dir():
        raise InputError("is a folder; name a file")
    try:
        if path.stat().st_size > limit:
            raise InputError(
                f"is larger than the limit of {limit >> 20} MiB; cut it to what you need"
            )
        with path.open("rb") as file:
            data = file.read() if path.is_file() else file.read(limit)
    except FileNotFoundError:
        beside = [each.name for each in path.parent.glob("*") if each.is_file()]
        near = suggest(path.name, beside)
        mend = (
            near
            if near.startswith("did")
            else f"check the path (looked in {path.parent.resolve()})"
        )
        raise InputError(f"no such file; {mend}") from None
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})") from None
    if not data or data.isspace():
        raise InputError("is empty")
    if re.match(rb"\x80[\x02-\x05]", data):
        raise InputError("is a pickle, which could run any code; save it as JSON, CSV or Parquet")
    return data


def _decode_legacy(data: bytes, expected: str) -> str:
    head = data[:100_000]
    mixed = head.decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", mixed)) > mixed.count("\ufffd"):
        return data.decode("utf-8", "replace")  # UTF-8 with a stray byte
    fitting = (page for page in _CODE_PAGES if expected in head.decode(page, "replace"))
    return data.decode(next(fitting, "cp1252"), "replace")


def decode(data: bytes, encoding: str | None = None, expected: str | None = None) -> str:
    """Text with plain line ends. A legacy code page is the first in which `expected` shows."""
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    start = data[:200]
    if encoding is None and 4 * start.count(0) > len(start):
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(
            f'encoding: {encoding!r} is unknown; use a name such as "cp1252"'
        ) from None
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"is not text in {encoding}; save it as UTF-8") from None
        text = _decode_legacy(data, expected or "")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError("is not text, nor a format that is read here; save it as UTF-8 text")
    return text
