"""What several test modules need."""

import contextlib
import re
import subprocess
import sys
from pathlib import Path

import mosaik
import numpy as np
import pytest
from click.testing import CliRunner

from mosaik_tcl import Observation, Scenario, simulators
from mosaik_tcl.cli import cli
from mosaik_tcl.control.protocol import Fleet

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-m", "mosaik_tcl"]
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
SMALL = """
[time]
start = "2017-07-15 12:00"
duration = "30min"
[weather]
constant_c = 32
[[population]]
count = 500
[reference]
kind = "steps"
points = [[0, 0.44], ["5min", 0.4]]
ramp = "10min"
"""


def small_file(text=SMALL, name="study.toml"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def small(**settings):
    """A short scenario. Keys are written with __ for the dots."""
    changes = {key.replace("__", "."): value for key, value in settings.items()}
    return Scenario.load(small_file(name="small.toml"), changes)


def invoke(*arguments):
    return CliRunner().invoke(cli, [str(each) for each in arguments], catch_exceptions=False)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def observe(reading, dt_s, p_ref_mw, **more):
    return Observation(
        time_s=reading.time_s,
        dt_s=dt_s,
        p_mw=reading.p_reported_mw,
        p_rated_mw=reading.p_rated_mw,
        p_ref_mw=p_ref_mw,
        p_output_mw=reading.p_output_reported_mw,
        boundary_density_mw_per_k=reading.boundary_density_mw_per_k,
        setpoint_offset_k=reading.setpoint_offset_k,
        p_mean_mw=reading.p_mean_reported_mw,
        **more,
    )


def closed_loop(population, loop, dt_s, ambient_c, reference_mw):
    """A plain Python loop. Returns the reading at each reference value but the last."""
    ambient_c = np.broadcast_to(ambient_c, len(reference_mw))
    readings = [population.read(ambient_c[0])]
    for k in range(len(reference_mw) - 2):
        rate = (reference_mw[k + 1] - reference_mw[k]) * 3600 / dt_s
        more = {"p_ref_rate_mw_per_h": rate, "fleet": Fleet(**population.facts())}
        if getattr(loop, "needs_requests", False):
            more["requests"] = population.requests_mw()
        command = loop.step(observe(readings[-1], dt_s, reference_mw[k], **more))
        arguments = command.as_arguments() if command else {"setpoint_rate_k_per_h": None}
        readings.append(population.step(dt_s, ambient_c[k], **arguments))
    return readings


def column(readings, name):
    return np.array([getattr(reading, name) for reading in readings])


def world(others=None, **options):
    config = {
        name.removesuffix("Simulator"): {"python": f"mosaik_tcl.simulators:{name}"}
        for name in simulators.__all__
    }
    return mosaik.World(
        config | (others or {}), skip_greetings=True, configure_logging=False, **options
    )


def recorder(world, step_size):
    """A recorder entity, and the list that gets each step's inputs summed by attribute."""
    rows = []

    def sink(time_s, inputs):
        rows.append(
            {"time_s": time_s} | {name: sum(each.values()) for name, each in inputs.items()}
        )

    return world.start("Recorder", step_size=step_size).Recorder(sink=sink), rows


@contextlib.contextmanager
def served():
    """A `mosaik-tcl serve` process on a free loopback port, and its address."""
    with subprocess.Popen(
        [*COMMAND, "serve", "--port", "0"], stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process, process.stdout.readline().split()[-1]
        finally:
            process.kill()


def code_blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL
    )
