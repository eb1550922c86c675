"""One PCI from two masts is two cells; one mast and its echo is one."""

from dataclasses import replace

import numpy as np
import pytest

from otdoa_app.receiver.measure import measure_capture
from otdoa_app.receiver.measurement.combine import Part, combine
from tests.receiver.air import LIGHT_M_S, Air, site, wrapped_s


@pytest.fixture(scope="module")
def collided():
    air = Air('extends = "pci-collision"', 0.24, seed=5)
    return air, measure_capture(air.capture, air.hints)


def test_both_timings_are_reported_with_a_warning(collided):
    air, reception = collided
    sent = sorted(air.truth["cells"], key=lambda cell: cell["toa_s"])
    heard = sorted(reception.cells, key=lambda cell: cell.toa_s)
    assert [(cell.pci, cell.sfn) for cell in heard] == [(c["pci"], c["sfn"]) for c in sent]
    errors_s = [wrapped_s(cell.toa_s - c["toa_s"]) for cell, c in zip(heard, sent, strict=True)]
    assert np.ptp(errors_s) * LIGHT_M_S < 40
    (warning,) = reception.warnings
    assert warning.startswith("PCI collision: 2 masts send PCI 460")


@pytest.mark.parametrize("lost_s", [0.0, 1e-3])
def test_the_two_stay_apart_when_segments_are_joined(collided, lost_s):
    _, first = collided
    cells = [replace(cell, toa_s=(cell.toa_s - lost_s) % 0.01) for cell in reversed(first.cells)]
    joined = combine([Part(first, 0.0, 0.24), Part(replace(first, cells=tuple(cells)), 0.24, 0.24)])
    assert [cell.pci for cell in joined.cells] == [cell.pci for cell in first.cells]
    assert [c.toa_s for c in joined.cells] == pytest.approx(
        [c.toa_s for c in first.cells], abs=1e-9
    )
    assert joined.warnings == first.warnings


@pytest.mark.parametrize(("late_samples", "gain"), [(20, 0.7), (45, 0.5), (90, 0.3), (170, 0.7)])
def test_an_echo_is_no_collision(late_samples, gain):
    air = Air(site(10, 40, traffic=0.1) + site(23, 25, 1500))
    reception = measure_capture(air.with_samples(air.iq + gain * np.roll(air.iq, late_samples)))
    assert sorted(cell.pci for cell in reception.cells) == [10, 23]
    assert reception.warnings == ()
