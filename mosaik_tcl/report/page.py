"""Reports: one HTML file that needs no network."""

from collections.abc import Sequence
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import jinja2
import tomli_w

from mosaik_tcl.grid.nets import names
from mosaik_tcl.report import figures, populations, verdict, web_plots
from mosaik_tcl.report.shapes import Drawn
from mosaik_tcl.results.stored import StoredResult

_MOST_ROWS = 25
_PAIRED = (
    ("Lowest voltage, pu", "vm_min{}_pu", ".4f"),
    ("Highest voltage, pu", "vm_max{}_pu", ".4f"),
    ("Highest loading, %", "loading_max{}_pct", ".1f"),
    ("Hot spot, °C", "hot_spot_max{}_c", ".1f"),
    ("Loss of life, h", "loss_of_life{}_h", ".3g"),
    ("Tap operations", "tap_operations{}", "d"),
)


class TextTable(NamedTuple):
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


def _plotly_js() -> str:
    spec = find_spec("plotly")  # found, not imported: only its script is needed
    assert spec and spec.origin
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def render(
    title: str,
    subtitle: str,
    answers: Sequence[verdict.Answer],
    notices: Sequence[str],
    plots: Sequence[Drawn],
    *,
    first: Sequence[TextTable] = (),
    last: Sequence[TextTable] = (),
    appendix: str = "",
    appendix_title: str = "Scenario and versions",
) -> str:
    """`first` and `last` are the tables before and after the plots."""
    source = resources.files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True).from_string(source)
    return template.render(
        title=title,
        subtitle=subtitle,
        answers=answers,
        notices=notices,
        plots=plots,
        first=first,
        last=last,
        appendix=appendix,
        appendix_title=appendix_title,
        specs=[web_plots.to_json(plot) for plot in plots],
        plotly_js=_plotly_js(),
    )


def _cut(title: str, headings: Sequence[str], rows: list[list[str]]) -> list[TextTable]:
    note = f"{len(rows) - _MOST_ROWS} more are in summary.json." if len(rows) > _MOST_ROWS else ""
    return [TextTable(title, headings, rows[:_MOST_ROWS], note)] if rows else []


def _paired(title: str, what: str, figures: dict[str, dict[str, float]]) -> list[TextTable]:
    """Each cell has the figure with control, and in brackets the one without."""
    shown = [each for each in _PAIRED if any(each[1].format("") in own for own in figures.values())]
    rows = [
        [
            name,
            *(
                f"{own[key.format('')]:{style}} ({own[key.format('_baseline')]:{style}})"
                if key.format("") in own
                else ""
                for _, key, style in shown
            ),
        ]
        for name, own in figures.items()
    ]
    return _cut(f"{title}, with control (and without)", [what, *(each[0] for each in shown)], rows)


def _standing_out(result: StoredResult) -> list[TextTable]:
    if (homes := result.homes) is None:
        return []
    labels = {"peak_kw": "Highest step's mean, kW", "energy_kwh": "Most energy, kWh"}
    for name, own in (result.summary["populations"] or {}).items():
        service = own["service"]
        labels[f"{name}.{populations.keys_of(own)[0]}"] = (
            f"{name}: most {service['name']}, {service['unit']}"
        )
    rows = []
    for column, label in labels.items():
        if homes[column].max() > 0:
            home = homes.loc[homes[column].idxmax()]
            bus = names.label(f"Bus-{home['bus']}", home["bus_name"])
            rows.append([label, f"{home[column]:.2f}", *map(str, home[["home", "load"]]), bus])
    headings = ("", "", "Home", "Load", "Bus")
    return [TextTable("Homes that stand out", headings, rows, "homes.csv has every home.")]


def page(result: StoredResult) -> str:
    summary = result.summary
    scenario, grid = summary["scenario"], summary.get("grid") or {}
    tables = [TextTable("Figures", verdict.HEADINGS, verdict.table(summary))]
    tables += _standing_out(result)
    missed = [
        [s["start"], s["end"], s["direction"], verdict.power(s["peak_mw"]), s["cause"]]
        for s in summary.get("shortfalls", ())
    ]
    tables += _cut(
        "Where the reference was missed", ("From", "To", "Power was", "By up to", "Cause"), missed
    )
    durations: dict[tuple[str, str], list[str]] = {}
    for column, found in enumerate((grid.get("violations"), grid.get("violations_baseline"))):
        for each in found or ():
            kind = each["kind"] + (f", phase {each['phase']}" if each.get("phase") else "")
            element = names.label(each["element"], each.get("name"))
            cells = durations.setdefault((element, kind), ["none", "none"])
            cells[column] = f"{verdict.span(each['duration_s'])}, worst {each['worst']:.4g}"
    broken = [[*which, *cells] for which, cells in durations.items()]
    tables += _cut("Broken limits", ("Element", "Kind", *verdict.HEADINGS[1:]), broken)
    tables += _paired("Phases", "Phase", grid.get("phases") or {})
    own, heat = grid.get("transformer_names", {}), grid.get("transformers") or {}
    heat = {names.labelled(element, own): values for element, values in heat.items()}
    tables += _paired("Transformers", "Transformer", heat)

    controller, time = scenario.get("controller", {}), scenario["time"]
    facts = [scenario["description"].rstrip(".")] if scenario["description"] else []
    if "count" in summary:
        facts.append(
            f"{summary['count']:,} units with {verdict.power(summary['p_rated_mw'])} rated"
        )
    if homes := summary.get("homes"):
        facts.append(f"{homes['with_devices']:,} of the net's {homes['count']:,} homes have a unit")
    facts.append(
        f"{verdict.span(time['duration'])} from {time['start'][:16]} in steps of {time['step']:g} s"
    )
    if controller:
        facts.append(
            "Controller:"
            f" {'a mosaik simulator' if 'simulator' in controller else controller['type']}"
        )
    if summary.get("solver"):
        facts.append(f"Solver: {summary['solver']}")
    versions = ", ".join(f"{name} {version}" for name, version in summary["versions"].items())
    return render(
        scenario["name"],
        ". ".join(facts) + ".",
        verdict.answers(summary),
        summary["notices"],
        figures.of_result(result),
        last=tables,
        appendix=f"# {versions}\n{tomli_w.dumps(scenario)[:100_000]}",
    )
