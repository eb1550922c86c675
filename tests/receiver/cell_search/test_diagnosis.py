"""What the user is told when there is no cell."""

import logging

import numpy as np
import pytest

from otdoa_app.formats.capture import Capture
from otdoa_app.receiver.cell_search.diagnosis import why_no_cell
from otdoa_app.receiver.measure import measure_capture
from otdoa_app.receiver.scan import scan_capture
from tests.receiver.air import Air, clipped, noise, site, with_tone


@pytest.mark.parametrize(
    ("true_hz", "stated_hz", "option"),
    [(1.92e6, 2.048e6, "1.92M"), (2.4e6, 1.92e6, "2.4M"), (0.96e6, 1.92e6, "0.96M")],
)
def test_the_rate_at_which_a_cell_shows_is_named(true_hz, stated_hz, option):
    air = Air(site(17, 5), 0.08, sample_rate_hz=true_hz)
    assert why_no_cell(Capture.of(air.iq, stated_hz, 806.2e6)).endswith(f"use --rate {option}")


@pytest.mark.parametrize("receive", [scan_capture, measure_capture])
def test_the_cause_is_the_reason_and_the_log_has_the_steps(receive, caplog):
    air = Air(site(17, 20), 0.04)
    with caplog.at_level(logging.INFO, "otdoa_app"):
        reception = receive(Capture.of(air.iq, 2.048e6, 806.2e6))
    assert reception.cells == ()
    assert "a cell shows at 1.92 MS/s in place of 2.048" in reception.reason
    assert "dropped, since" in caplog.text


def narrow(iq):
    return np.convolve(iq, np.hanning(30), "same")


@pytest.mark.parametrize(
    ("iq", "words"),
    [
        (noise(100_000), "nothing but noise; check the frequency, the antenna"),
        (np.zeros(100_000), "all have the same value"),
        (with_tone(noise(100_000), 20, 31e3), "nothing but a tone"),
        (noise(100_000) + narrow(noise(100_000, 1)), "a signal is on the air"),
        (clipped(noise(100_000), 0.5), "clipped; lower the gain"),
        (noise(96_000) + np.tile(noise(19_200, 1), 5) / 3, "such as LTE"),
    ],
)
def test_only_an_empty_band_blames_the_antenna(iq, words):
    reason = why_no_cell(Capture.of(iq.astype("c8"), 1.92e6, 8e8))
    assert words in reason
    assert ("antenna" in reason) == ("antenna" in words)
