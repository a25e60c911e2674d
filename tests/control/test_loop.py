from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from mosaik_tcl import InputError, Observation, RunError
from mosaik_tcl.control import ControlLoop
from mosaik_tcl.control.zone_split import nearest_within

SPY = """
class Spy:
    def __init__(self, answer=1.0):
        self.answer, self.seen = answer, []

    def step(self, observation):
        self.seen.append(observation)
        return 1 / 0 if self.answer == "raise" else self.answer
"""


def spy(**settings):
    Path("mine.py").write_text(SPY)
    return ControlLoop("mine:Spy", folder=".", **settings)


def rates(loop, steps, **values):
    observations = (
        Observation(
            time_s=30 * k, dt_s=30, p_mw=k, p_output_mw=k, p_rated_mw=100, p_ref_mw=-k, **values
        )
        for k in range(steps)
    )
    return [command and command.setpoint_rate_k_per_h for command in map(loop.step, observations)]


def test_hours_and_release():
    assert rates(spy(start=30, stop=90), 5) == [None, 1, 1, 0, None]
    assert rates(spy(stop=30, release_rate_k_per_h=0.2), 3, setpoint_offset_k=1) == [1, -0.2, -0.2]


def test_the_uplink_delays_measurements_but_not_the_reference():
    loop = spy(uplink={"delay": 45})
    assert rates(loop, 4) == [None, None, 1, 1]
    assert [(each.p_mw, each.p_ref_mw, each.age_s) for each in loop.law.seen] == [
        (0, -2, 60),
        (1, -3, 60),
    ]


def test_an_uplink_outage_silences_the_law_after_its_timeout():
    assert rates(spy(timeout=30, uplink={"outages": [[30, 150]]}), 6) == [1, 1, 1, None, None, 1]


def test_meter_noise_has_the_stated_size():
    loop = spy(uplink={"meter_noise": 0.02})
    rates(loop, 2000)
    assert np.std([each.p_mw - k for k, each in enumerate(loop.law.seen)]) == pytest.approx(
        2, rel=0.05
    )


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        ("raise", r"ZeroDivisionError.*mine.py, line 8"),
        (float("nan"), "nan is not a finite"),
        ("fast", "'fast'"),
    ],
)
def test_a_fault_names_the_controller_and_the_time(answer, said):
    with pytest.raises(RunError, match=rf"'mine:Spy' at 0:01:00.*{said}"):
        rates(spy(answer=answer, start=60), 3)


def test_another_laws_settings_are_set_aside_and_unknown_ones_refused():
    assert ControlLoop("observer", k=8).set_aside == ["k"]
    with pytest.raises(InputError, match=r"gama: .*did you mean 'gamma'"):
        ControlLoop("ftiss", gama=0.5)
    with pytest.raises(InputError, match="did you mean 'observer'"):
        ControlLoop("observr")
    with pytest.raises(InputError, match="gamma: should be less than 1"):
        ControlLoop(gamma=1)


def test_an_entry_point_gives_a_controller_a_name(tmp_path, monkeypatch):
    Path("installed_law.py").write_text(SPY)
    info = Path("installed_law-1.0.dist-info")
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: installed-law\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[mosaik_tcl.controllers]\nspy = installed_law:Spy\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert rates(ControlLoop("spy", answer=0.25), 1) == [0.25]


@pytest.mark.parametrize("seed", range(5))
def test_the_zone_split_matches_a_general_solver(seed):
    rng = np.random.default_rng(seed)
    wanted, rows, bounds = rng.normal(size=4), rng.normal(size=(5, 4)), rng.random(5) / 4
    curvature = np.diag(rng.random(4) + 0.1) + 1
    solved = minimize(
        lambda u: (u - wanted) @ curvature @ (u - wanted),
        np.zeros(4),
        constraints={"type": "ineq", "fun": lambda u: bounds - rows @ u},
        tol=1e-12,
    )
    assert nearest_within(wanted, curvature, rows, bounds) == pytest.approx(solved.x, abs=2e-3)


def test_the_tables_have_names_and_are_still_tables():
    seen = Observation(
        **dict.fromkeys(("time_s", "dt_s", "p_mw", "p_rated_mw", "p_ref_mw", "p_output_mw"), 1.0),
        zones=[[1, 2], [4, 0], [2, 0]],
        headroom=[[6.0, 2.0, -1.0], [8.0, 1.0, 4.0]],
    )
    assert seen.zones.setpoint_offset_k.tolist() == [0.5, 0] and seen.zones[1, 0] == 4
    assert seen.zones.sum(axis=1).tolist() == [3, 4, 2] and not seen.requests
    assert seen.headroom.room_mw.tolist() == [3, 2] and seen.headroom[0] == [6, 2, -1]
