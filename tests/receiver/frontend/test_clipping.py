import numpy as np
import pytest

from otdoa_app.formats.capture import Capture
from otdoa_app.receiver.frontend.clipping import measure_clipping
from otdoa_app.receiver.measure import measure_capture
from tests.receiver.air import LIGHT_M_S, Air, clipped, noise, shifted


def share_of(iq):
    return measure_clipping(Capture.of(iq.astype("c8"), 1.92e6, 8e8)).share


@pytest.mark.parametrize(("share", "scale"), [(0.02, 1), (0.31, 1), (0.31, 0.5), (0.8, 1e-3)])
def test_the_share_is_counted_at_any_rail(share, scale):
    assert share_of(scale * clipped(noise(50_000), share)) == pytest.approx(share, rel=0.12)


@pytest.mark.parametrize(
    "iq", [noise(50_000), np.rint(0.4 * noise(50_000)), shifted(np.ones(50_000), 7123.0)]
)
def test_noise_a_few_codes_and_a_tone_are_not_clipped(iq):
    assert share_of(iq) < 1e-3


def test_clipping_is_named_and_the_sigmas_cover_it():
    air = Air('extends = "clean"', 0.32, seed=2)
    dirty = air.with_samples(clipped(air.iq, 0.31))
    reception = measure_capture(dirty, air.hints)
    (warning,) = reception.warnings
    assert "of the I and Q values are clipped" in warning
    errors_m = air.errors_m(reception)
    assert errors_m.keys() == air.cells.keys()
    for cell in reception.cells:
        assert abs(errors_m[cell.pci]) < 3 * cell.sigma_s * LIGHT_M_S


def test_what_the_recorder_counted_before_its_filter_widens_the_sigmas():
    air = Air('extends = "clean"', 0.08, seed=2)
    usual, told = (measure_capture(air.capture, clipped_share=share) for share in (0.0, 0.31))
    assert told.cells[0].sigma_s ** 2 - usual.cells[0].sigma_s ** 2 > (25e-9) ** 2
    assert (usual.warnings, told.warnings[0][:4]) == ((), "31% ")
