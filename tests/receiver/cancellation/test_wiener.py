"""The compiled filter against the textbook's, which inverts the whole covariance."""

import numpy as np
import pytest

from otdoa_app.receiver.cancellation.wiener import Waves, WienerFilter
from tests.receiver.air import noise


@pytest.mark.parametrize("spread_hz", [0.4, 8.0, 32.0])
def test_estimate_and_likelihood_are_those_of_a_flat_spectrum(spread_hz):
    subframes = np.flatnonzero(np.arange(160) % 10 != 5)
    weights = np.random.default_rng(0).uniform(0.2, 5, len(subframes)).astype("f4")
    seen = noise(len(subframes))
    covariance = 3 * np.sinc(2e-3 * spread_hz * (subframes[:, None] - subframes))
    expected = covariance @ np.linalg.solve(covariance + np.diag(1 / weights), seen)
    log_det = np.linalg.slogdet(np.eye(len(seen)) + covariance * weights).logabsdet

    waves = Waves(subframes, 160, spread_hz)
    solution = WienerFilter(waves, weights).solve(seen[None], 3.0)
    np.testing.assert_allclose(waves.expand(solution.coefficients)[0], expected, atol=2e-3)
    assert solution.nats == pytest.approx(
        np.vdot(seen * weights, expected).real - log_det, abs=0.05
    )
