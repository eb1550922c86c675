"""Lost samples, and captures that are worked on in parts."""

import numpy as np
import pytest

from otdoa_app.formats.capture import Gap
from otdoa_app.receiver.measure import measure_capture
from tests.receiver.air import Air, site


@pytest.fixture(scope="module")
def air():
    return Air('extends = "clean"', 0.32, seed=2)


def without(air, *losses, **meta):
    lost = np.concatenate([np.arange(at, at + count) for at, count in losses])
    return air.with_samples(np.delete(air.iq, lost), **meta)


def assert_timed_from_the_first_sample(air, reception):
    assert air.worst_difference_m(reception) < 12
    assert max(map(abs, air.errors_m(reception).values())) < 25
    assert reception.clock_ppm == pytest.approx(air.truth["clock_ppm"], abs=0.3)
    assert all(cell.sfn == air.cells[cell.pci]["sfn"] for cell in reception.cells)


def test_an_unbroken_capture_has_no_warning(air):
    assert measure_capture(air.capture, air.hints).warnings == ()


@pytest.mark.parametrize("count", [1, 3, 40, 777, 16384])
def test_an_unreported_loss_is_found(air, count):
    reception = measure_capture(without(air, (307_200, count)), air.hints)
    assert_timed_from_the_first_sample(air, reception)
    (warning,) = reception.warnings
    assert "lost samples without saying so" in warning
    assert float(warning.split("near ")[1].split()[0]) == pytest.approx(0.16, abs=0.021)


def test_several_losses(air):
    reception = measure_capture(without(air, (200_000, 5000), (420_000, 4)), air.hints)
    assert_timed_from_the_first_sample(air, reception)
    assert reception.warnings[0].count(",") == 2


@pytest.mark.parametrize("gap", [Gap(250_000, 100), Gap(0, 600_000)])
def test_a_reported_loss_with_or_without_its_place(air, gap):
    reception = measure_capture(without(air, (250_050, 19_205), gaps=(gap,)), air.hints)
    assert_timed_from_the_first_sample(air, reception)
    assert "reported lost samples in 1 place" in reception.warnings[0]
    assert len(reception.warnings) == (1 if gap.sample else 2)


def test_a_silent_start_is_left_out(air):
    iq = air.iq.copy()
    iq[:230_000] = 0
    reception = measure_capture(air.with_samples(iq), air.hints)
    assert air.worst_difference_m(reception) < 12
    assert "left out" in reception.warnings[0]


def test_a_long_capture_is_joined_from_parts():
    air = Air("[receiver]\nclock_ppm = 60\n" + site(1, 20) + site(8, 12, 2000), 2.7)
    reception = measure_capture(air.capture)
    assert_timed_from_the_first_sample(air, reception)
    assert reception.warnings == ()
