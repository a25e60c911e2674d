"""The accuracy figures of docs/: `python -m benchmarks.tracking PART [REGD_FILE]`."""

import sys
import tempfile

import numpy as np

import mosaik_tcl
from mosaik_tcl import Population
from mosaik_tcl.study import episodes
from mosaik_tcl.study.episodes import Options
from mosaik_tcl.study.jobs import make_jobs
from mosaik_tcl.study.sweeps import sweep

LAWS = ["observer", "ftiss", "pi", "markov", "priority"]


def swept(name, vary, count, settings=None):
    with tempfile.TemporaryDirectory() as out:
        return sweep(name, vary, count, settings=settings, options=Options(out=out)).table


def markdown(headings, rows):
    for row in [headings, ["---"] * len(headings), *rows]:
        print("| " + " | ".join(f"{c:.3f}" if isinstance(c, float) else str(c) for c in row) + " |")
    print(flush=True)


def laws():
    """Every law on the paper's scenarios, ten seeds."""
    for name in ("paper-1k", "paper-100k"):
        table = swept(name, {"controller.type": LAWS}, 10)
        columns = [
            "controller.type",
            "rmse_settled_pct",
            "rmse_settled_pct_ci95",
            "switches_per_unit_h",
            "messages_per_unit_h",
        ]
        markdown(columns, table[columns].to_numpy().tolist())


def telemetry():
    table = swept(
        "paper-100k", {"population.0.telemetry": ["bins", "switch-events", "polling"]}, 10
    )
    columns = ["population.0.telemetry", "rmse_output_pct", "rmse_pct", "messages_per_unit_h"]
    markdown(columns, table[columns].to_numpy().tolist())


def channel():
    """RMSE of power drawn against downlink delay and loss, on paper-1k, five seeds."""
    vary = {
        "controller.type": LAWS[:2],
        "channel.downlink.loss": [0, 0.1, 0.3],
        "channel.downlink.delay": [0, 18, 30, 60, 90],
    }
    table = swept("paper-1k", vary, 5).set_index(list(vary))["rmse_pct"].unstack()
    markdown(["law", "loss", *table.columns], [[*index, *row] for index, row in table.iterrows()])


def regulation(file):
    """A whole day of a real signal, scored hour by hour."""
    settings = {"reference.file": file, "time.duration": "24h", "controller.stop": None}
    day = mosaik_tcl.Scenario.load("regulation", settings)
    jobs = make_jobs([episodes.variant(day, {"controller.type": law}) for law in LAWS], 1)
    with tempfile.TemporaryDirectory() as out:
        summaries = [
            record["summary"] for record in episodes.run_all(jobs, Options(out=out), "day", [])[2]
        ]
    scores = [summary["regulation"] for summary in summaries]
    rows = [
        [part, *(each[part] for each in scores)]
        for part in ("score", "accuracy", "delay", "precision")
    ]
    rows.append(["switches ÷ baseline", *(summary["cycling"]["ratio"] for summary in summaries)])
    rows.append(["messages", *(summary["messages"]["per_unit_h"] for summary in summaries)])
    markdown(["", *LAWS], rows)


def open_loop_drive():
    """Ambient and rate for each minute: the paper's weather, and a sine of 0.6 K/h."""
    t_h = np.arange(390) / 60
    ambient_c = np.interp(t_h, [1.5, 2.5, 4.5, 5.5], [30, 32, 32, 30])
    return list(zip(ambient_c, 0.6 * np.sin(2.5 * t_h), strict=True))


def pde():
    """The PDE against a million devices."""
    drive = open_loop_drive()

    def percent(**options):
        fleet = Population(count=10**6, lockout_s=0, initial_on_share=0.4, **options)
        return np.array([100 * fleet.step(60, *each).p_mw / fleet.p_rated_mw for each in drive])

    rows = []
    for options in (
        {"spread": 0, "noise_k_per_sqrt_h": 0.1},
        {"spread": 0, "noise_k_per_sqrt_h": 0.01},
        {},
        {"classes": 256},
    ):
        error = percent(model="fokker-planck", **options) - percent(**options)
        rows.append([options, float(np.sqrt(np.mean(error**2)))])
    markdown(["population", "RMSE, % of rated"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (laws, telemetry, channel, regulation, pde)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(f"{__doc__}\nPART is one of {', '.join(parts)}")
    parts[sys.argv[1]](*sys.argv[2:])
