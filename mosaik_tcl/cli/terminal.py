"""What the command line shows: a progress bar, tables and notices. Users' text is never markup."""

import contextlib
import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text


def _plain(text: str) -> Text:
    return Text(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text))


def say(text: str, style: str = "", *, error: bool = False) -> None:
    Console(stderr=error).print(_plain(text), style=style, soft_wrap=True)


def notices(lines: Sequence[str]) -> None:
    for line in lines:
        say(f"note: {line}", "dim", error=True)


def answers(given: Iterable[tuple[str, object, str]]) -> None:
    for question, _, text in given:
        say(f"{question} {text}")


def table(
    headings: Sequence[str], rows: Sequence[Sequence[str]], title: str = "", note: str = ""
) -> None:
    drawn = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for i, heading in enumerate(headings):
        drawn.add_column(_plain(heading), justify="right" if i else "left", overflow="fold")
    for row in rows:
        drawn.add_row(*map(_plain, row))
    console = Console()
    if title:
        say(title, "bold")
    (console if console.is_terminal else Console(width=200)).print(drawn)
    say(f"{note}\n" if note else "", "dim")


@contextlib.contextmanager
def progress_bar(what: str) -> Iterator[Callable[[int, int], None]]:
    console = Console(stderr=True)
    columns = (
        "{task.description}",
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("preparing (the first run also compiles)", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total, description=what)
