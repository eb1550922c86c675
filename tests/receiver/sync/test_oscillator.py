"""A radio whose crystal is warming up."""

import numpy as np
import pytest

from otdoa_app.receiver.cell_search.acquisition import nearest_carrier
from otdoa_app.receiver.cell_search.segments import segments
from otdoa_app.receiver.measure import measure_capture
from otdoa_app.receiver.sync.lost_samples import nrs_delays_samples
from tests.receiver.air import Air, site

CELLS = "[receiver]\nclock_ppm = 0\n" + site(1, 25) + site(8, 15, 2000)


def warming(air, ppm_per_s, *, converter_too=True):
    """The capture by a clock that gains `ppm_per_s`, which delays all by half that times t^2."""
    index = np.arange(len(air.iq))
    late_s = ppm_per_s * 1e-6 / 2 * (index / 1.92e6) ** 2
    iq = air.iq
    if converter_too:
        # Linear interpolation will do, since the carrier is oversampled ten times.
        iq = np.interp(index - late_s * 1.92e6, index, iq)
    return air.with_samples(iq * np.exp(-2j * np.pi * 806.2e6 * late_s))


@pytest.fixture(scope="module")
def air():
    return Air(CELLS, 1.28)


@pytest.mark.parametrize(("ppm_per_s", "converter_too"), [(1.5, True), (-1.5, False), (0.1, True)])
def test_frequency_and_timing_are_made_steady(air, ppm_per_s, converter_too):
    capture = warming(air, ppm_per_s, converter_too=converter_too)
    (segment,) = segments(nearest_carrier(capture, None))
    assert segment.drift_hz_s == pytest.approx(-806.2 * ppm_per_s, abs=1)
    mean_hz = air.truth["offset_hz"] - 806.2 * ppm_per_s * 0.64
    assert segment.grid.lock.offset_hz == pytest.approx(mean_hz, abs=10)
    # Left in, or wrongly taken out, the bend would be 0.6 samples.
    delays = nrs_delays_samples(segment.grid, segment.reference.pci)[1:-1]
    assert abs(np.polyfit(np.linspace(-1, 1, len(delays)), delays, 2)[0]) < 0.1


def test_a_long_capture_is_measured_whole_and_the_drift_is_named():
    air = Air(CELLS, 2.7)
    reception = measure_capture(warming(air, 0.5))
    assert air.worst_difference_m(reception) < 5
    assert max(map(abs, air.errors_m(reception).values())) < 10
    (warning,) = reception.warnings
    assert "drifts by -403 Hz each second" in warning
