"""Each population in words and in rows, where the run's totals would hide it."""

from collections.abc import Iterator, Mapping
from typing import Any, cast

from mosaik_tcl.results.summary import PopulationFigures, Summary, service_keys

# A label, a format, the key of the figure with control, and of the one to compare it with.
Row = tuple[str, str, str, str]


def shown(summary: Summary) -> dict[str, PopulationFigures]:
    """None of a run that has one thermal population, of which the totals say all."""
    found = summary.get("populations") or {}
    return found if len(found) > 1 or not summary.get("comfort") else {}


def keys_of(figures: PopulationFigures) -> tuple[str, ...]:
    return service_keys(figures["service"]["name"], figures["service"]["suffix"])


def service_label(figures: PopulationFigures) -> str:
    service = figures["service"]
    return f"{service['name']}, {service['unit']}{' per unit' if service['averaged'] else ''}"


def rows(summary: Summary) -> Iterator[Row]:
    for name, figures in shown(summary).items():
        keys = keys_of(figures)
        for label, style, *pair in (
            (
                f"{name} ({figures['count']:,}): energy, MWh",
                ".4g",
                "energy_mwh",
                "energy_baseline_mwh",
            ),
            ("  highest step's mean, MW", ".4g", "p_mean_peak_mw", "p_mean_peak_baseline_mw"),
            ("  cost", ",.2f", "cost.total", "cost.baseline"),
            (f"  {service_label(figures)}", ".3f", *keys[:2]),
            ("  of the worst unit", ".3f", *keys[2:]),
        ):
            yield label, style, f"populations.{name}.{pair[0]}", f"populations.{name}.{pair[1]}"


def told(summary: Summary) -> Iterator[str]:
    """A sentence on each one's service."""
    for name, figures in shown(summary).items():
        service, given = figures["service"], cast(Mapping[str, Any], figures)
        own, free, worst, _ = (given[key] for key in keys_of(figures))
        if own is None:
            continue
        text = f"{name}: {service['name']} {own:.2f} {service['unit']}"
        text += " in the mean unit" if service["averaged"] else " in all"
        if "controller" in summary["scenario"]:
            text += f" ({free:.2f} without control)"
        yield f"{text}." if worst is None else f"{text}, and {worst:.2f} in the worst."
