import numpy as np
import pytest

from mosaik_tcl import Population


@pytest.mark.parametrize("uplink", [{"loss": 0.8}, {"opt_out": 0.5}])
def test_the_uplink_blurs_the_elements_as_it_does_the_compressors(uplink):
    """Below the cut-out, only the elements draw."""
    fleet = Population("home-heat-pump", 400, uplink=uplink)
    readings = [fleet.step(60, -20) for _ in range(90)]
    true, told = np.array([(each.p_mw, each.p_reported_mw) for each in readings]).T
    assert true == pytest.approx([each.p_backup_mw for each in readings])
    assert np.abs(told - true).mean() > 0.003 * true.mean()
    assert told.mean() == pytest.approx(true.mean(), rel=0.06)


def test_switch_messages_on_a_perfect_link_give_the_elements_power_exactly():
    fleet = Population("home-heat-pump", 100, telemetry="switch-events")
    for reading in (fleet.step(60, -20) for _ in range(20)):
        assert reading.p_reported_mw == pytest.approx(reading.p_mw)
