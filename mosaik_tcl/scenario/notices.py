"""Ask each table of a scenario, and its law, which of their keys cannot act in this run."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from mosaik_tcl.base.circumstances import Circumstances, Unused
from mosaik_tcl.base.settings import Settings
from mosaik_tcl.scenario.population_settings import PopulationSettings
from mosaik_tcl.scenario.schema import Scenario


def _tables(table: Settings, prefix: str = "") -> Iterator[tuple[str, Settings]]:
    """All that it holds, at any depth, each with its name."""
    for key, value in table:
        many = isinstance(value, list)
        for i, inner in enumerate(value if many else [value]):
            if not isinstance(inner, Settings):
                break
            where = f"{prefix}{key}[{i}]" if many else prefix + key
            yield where, inner
            yield from _tables(inner, f"{where}.")


def _is_set(table: Settings, key: str) -> bool:
    """To something else than its default, or its preset's value."""
    usual = type(table).model_fields[key].get_default(call_default_factory=True)
    if isinstance(table, PopulationSettings) and key in table.preset_values():
        usual = getattr(table.parse({"preset": table.preset, "count": 1}), key)
    value = getattr(table, key)
    return isinstance(value, np.ndarray) or bool(value != usual)


def _said(where: str, rules: Iterable[Unused], is_set: Callable[[str], bool]) -> Iterator[str]:
    told: set[str] = set()
    for keys, holds, why in rules:
        if holds and (idle := [k for k in keys.split() if k not in told and is_set(k)]):
            told.update(idle)
            yield f"{where}: {', '.join(idle)} {'is' if len(idle) == 1 else 'are'} not used: {why}"


def of(scenario: Scenario, law: object, run: Circumstances) -> Iterator[str]:
    for where, table in _tables(scenario):
        if unused_keys := getattr(table, "unused_keys", None):
            yield from _said(where, unused_keys(run), partial(_is_set, table))
        if remarks := getattr(table, "remarks", None):
            yield from remarks(run, where)
    if unused_keys := getattr(law, "unused_keys", None):
        rules = unused_keys(run, scenario.controller)
        yield from _said("controller", rules, lambda k: getattr(law, k) != getattr(type(law), k))
