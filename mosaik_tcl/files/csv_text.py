"""Keep text as text in CSV files."""

from typing import Any


def as_text(cell: Any) -> Any:
    """Puts an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(cell, str) and (cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in ("\t", "\r")):
        return f"'{cell}"
    return cell


def from_text(cell: str) -> str:
    """What `as_text` was given."""
    return cell[1:] if cell and as_text(cell[1:]) == cell else cell
