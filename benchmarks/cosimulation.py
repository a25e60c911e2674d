"""Whole runs: against mosaik-pandapower-2, their scaling, memory and start-up."""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings

import mosaik

import mosaik_tcl
from benchmarks.kernel import stepper
from benchmarks.measure import Row, ms, python, side_by_side
from mosaik_tcl.grid import load_shares
from mosaik_tcl.grid.nets import networks

CONFIG = {
    name: {"python": f"mosaik_tcl.simulators:{name}Simulator"}
    for name in ("Population", "Controller", "Signal", "Recorder", "Feeder")
} | {"Theirs": {"python": "mosaik_components.pandapower:Simulator"}}


def step_s(grid_simulator, net, steps):
    """One step of the same World, with either grid, once it is warm."""
    net, stamps = networks.load(net), []
    net.load["scaling"] *= 0.3  # room for the units
    buses, shares = load_shares(net)
    with mosaik.World(CONFIG, cache=False, skip_greetings=True, configure_logging=False) as world:
        sims = {
            name: world.start(name, step_size=30)
            for name in ("Population", "Controller", "Signal", "Recorder", grid_simulator)
        }
        grid = sims[grid_simulator].Grid(net=net)
        fleet = sims["Population"].Population(count=10_000, buses=buses, shares=shares)
        mosaik_tcl.connect(
            world,
            fleet,
            weather=sims["Signal"].Weather(constant_c=28),
            controller=sims["Controller"].Controller(type="ftiss"),
            reference=sims["Signal"].Reference(
                constant=16.5 + float((net.load.p_mw * net.load.scaling).sum())
            ),
            grid=grid,
            target="feeder",
        )
        world.connect(
            fleet,
            sims["Recorder"].Recorder(sink=lambda *_: stamps.append(time.perf_counter())),
            "P[MW]",
        )
        world.run(30 * (steps + 4), print_progress=False)
    return (stamps[-1] - stamps[3]) / steps


def against_mosaik_pandapower():
    for label, name in (("CIGRE MV", "create_cigre_network_mv"), ("Oberrhein", "mv_oberrhein")):
        net = networks.load(name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pairs = [(step_s("Feeder", net, 400), step_s("Theirs", net, 25)) for _ in range(5)]
        ours, theirs = (sorted(each)[2] for each in zip(*pairs, strict=True))
        work = f"Co-simulated step, {label}, 10,000 units: {ms(ours)}"
        yield Row(
            work, f"on mosaik-pandapower-2: {ms(theirs)}", f"{theirs / ours:.1f}× faster", "20×"
        )


def radial(buses):
    import pandapower as pp

    net = pp.create_empty_network()
    pp.create_buses(net, buses, 20.0)
    pp.create_ext_grid(net, 0)
    ends = list(range(1, buses))
    pp.create_lines(
        net, [(bus - 1) // 3 for bus in ends], ends, 0.3, "NA2XS2Y 1x240 RM/25 12/20 kV"
    )
    pp.create_loads(net, ends, 40 / buses)
    return net


def scaling():
    small, large = side_by_side([stepper(10**5)[1], stepper(10**6)[1]], 9, 10)
    yield Row(f"1 M units: {ms(large)}", f"100,000: {ms(small)}", f"{large / small:.1f}×", "≤ 12×")
    small, large = side_by_side([stepper(10**6)[1], stepper(10**7)[1]], 9, 10)
    yield Row(f"10 M units: {ms(large)}", f"1 M: {ms(small)}", f"{large / small:.1f}×", "≤ 12×")
    runs = [
        lambda d=duration: mosaik_tcl.run("feeder", settings={"time.duration": d})
        for duration in ("2h", "20h")
    ]
    small, large = side_by_side(runs, 3)
    yield Row(
        f"`feeder`, 2,400 steps: {ms(large)}",
        f"240 steps: {ms(small)}",
        f"{large / small:.1f}×",
        "≤ 12×",
    )
    small, large = (step_s("Feeder", radial(buses), 100) for buses in (500, 5000))
    yield Row(
        f"A step on 5,000 buses: {ms(large)}",
        f"500 buses: {ms(small)}",
        f"{large / small:.1f}×",
        "≤ 12×",
    )


def peak_bytes(settings):
    """The peak resident memory of a run with its report, in a process of its own."""
    with tempfile.TemporaryDirectory() as out:
        code = (
            f"import mosaik_tcl, re; mosaik_tcl.run('paper-1k', {out!r}, settings={settings!r});"
            "print(re.search(r'VmHWM:\\s+(\\d+)', open('/proc/self/status').read())[1])"
        )
        return 1024 * int(python(code))


def memory():
    if not os.path.exists("/proc/self/status"):
        yield Row("Memory", "", "measured on Linux only")
        return
    brief = {"time.duration": "35min"}
    few, many = (peak_bytes(brief | {"population.0.count": count}) for count in (10**6, 11 * 10**6))
    yield Row(
        "Memory of a run with its baseline, 11 M units",
        "1 M units",
        f"{(many - few) / 1e7:.1f} bytes a unit",
        "≤ 64",
    )
    short, long = (
        peak_bytes({"weather": {"constant_c": 32}, "time.duration": days}) for days in ("3d", "30d")
    )
    yield Row(
        f"Memory, 86,400 steps: {long / 1e6:.0f} MB",
        f"8,640 steps: {short / 1e6:.0f} MB",
        f"{long / short:.2f}×",
        "flat",
    )


def start_up():
    commands = (
        [sys.executable, "-m", "mosaik_tcl", "--help"],
        [sys.executable, "-c", "import pandapower"],
    )
    ours, theirs = side_by_side(
        [lambda c=c: subprocess.run(c, check=True, capture_output=True) for c in commands], 5
    )
    yield Row(
        f"`mosaik-tcl --help`: {ms(ours)}",
        f"`import pandapower`: {ms(theirs)}",
        f"{ours / theirs:.3f}×",
        "≤ 0.2×",
    )


def wall_time():
    with tempfile.TemporaryDirectory() as cache:
        for state in ("cold", "warm"):
            code = "import benchmarks.wall_time"
            parts = json.loads(python(code, env=os.environ | {"NUMBA_CACHE_DIR": cache}))
            listed = ", ".join(f"{name} {seconds:.1f}" for name, seconds in parts.items())
            yield Row(
                f"`run feeder`, {state}: {sum(parts.values()):.1f} s", "its parts, in s", listed
            )
