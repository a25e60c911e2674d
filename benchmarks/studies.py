"""What planning and the Gymnasium environment cost."""

import mosaik_tcl
from benchmarks.measure import Row, ms, side_by_side
from mosaik_tcl.gym import FleetEnv

WEATHER = {"file": "pvlib:723170TYA.CSV"}


def planning():
    price = mosaik_tcl.Scenario.load("tariff").as_given()["price"]
    data = {
        "time": {"start": "2017-01-09", "duration": "7d", "step": "1min"},
        "weather": WEATHER,
        "population": {"preset": "home-heat-pump", "count": 1000},
        "price": price,
    }
    laws = [data | {"controller": {"type": law}} for law in ("economic", "threshold")]
    runs = [lambda each=each: mosaik_tcl.run(mosaik_tcl.Scenario.from_dict(each)) for each in laws]
    planned, plain = side_by_side(runs, rounds=3)
    work = f"A week of `economic`, 1,000 units at 1 min: {ms(planned)}"
    yield Row(work, "`threshold`", f"{planned / plain:.2f}× the time", "1.5×")


def environment():
    data = {
        "time": {"start": "2017-07-10", "duration": "5d", "step": "15min"},
        "weather": WEATHER,
        "population": {"preset": "home-ac", "count": 1000},
        "grid": {"network": "create_cigre_network_mv"},
    }
    env = FleetEnv(mosaik_tcl.Scenario.from_dict(data))

    def episode():
        env.reset()
        while not env.step([0.1])[3]:
            pass

    def bare():
        fleet = mosaik_tcl.Population("home-ac", 1000)
        for _ in range(480):
            fleet.step(900, 30, setpoint_offset_k=0.1)

    ours, theirs = side_by_side([episode, bare], rounds=5)
    work = f"`FleetEnv` on CIGRE MV: {480 / ours:.0f} steps a second"
    yield Row(work, "the bare `Population.step` loop", f"{ours / theirs:.1f}× the time", "4×")
