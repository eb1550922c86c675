import subprocess
import sys
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Position
from otdoa_app.formats.quantities import parse_frequency_hz, parse_position, parse_rate_hz


@pytest.mark.parametrize(
    "text", ["806.2M", "806.2MHz", "806.2e6", "806200000", "806.2 mhz", "0.8062G", "806,2M"]
)
def test_frequencies(text):
    assert parse_frequency_hz(text) == 806_200_000


@pytest.mark.parametrize("text", ["1.92M", "1.92MS/s", "1920ksps", "1.92e6", "1_920_000"])
def test_rates(text):
    assert parse_rate_hz(text) == 1_920_000


@pytest.mark.parametrize(
    ("parse", "text", "message"),
    [
        (parse_frequency_hz, "806.2", "did you mean 806.2M?"),
        (parse_frequency_hz, "806200", "did you mean 806200k?"),
        (parse_frequency_hz, "1.8", "did you mean 1.8G?"),
        (parse_frequency_hz, "806,200k", "not a frequency"),
        (parse_frequency_hz, "-806M", "not a frequency"),
        (parse_frequency_hz, "nan", "not a frequency"),
        (parse_frequency_hz, "1e999", "limit of 100 GHz"),
        (parse_rate_hz, "1.92", "did you mean 1.92M?"),
        (parse_rate_hz, "1920", "did you mean 1920k?"),
        (parse_rate_hz, "48k", "180 kS/s"),
        (parse_rate_hz, "0", "180 kS/s"),
        (parse_position, "151.21,-33.87", "swapped"),
        (parse_position, "52,5,13,4", "decimal points"),
        (parse_position, "52,5,13", "decimal points"),
        (parse_position, "52.5", "LAT,LON"),
        (parse_position, "nan,0", "latitude"),
    ],
)
def test_refusals(parse, text, message):
    with pytest.raises(OtdoaError) as refusal:
        parse(text)
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    "text",
    ["-33.87,151.21", "(-33.87, 151.21)", "-33.87 151.21", "33.87S,151.21E", "-33,87;151,21"],
)
def test_positions(text):
    assert parse_position(text) == Position(-33.87, 151.21)


@settings(derandomize=True, deadline=None)
@given(st.text("0123456789.,;-+ eEkMNSW°'\"", max_size=12))
def test_any_typing_gives_a_value_in_range_or_a_refusal(text):
    with suppress(OtdoaError):
        assert 0 <= parse_frequency_hz(text) <= 100e9
    with suppress(OtdoaError):
        place = parse_position(text)
        assert abs(place.lat_deg) <= 90 and abs(place.lon_deg) <= 180


@pytest.mark.parametrize(
    ("module", "slow"), [("quantities", "numpy"), ("recordings.convert", "sigmf")]
)
def test_slow_imports_wait_until_needed(module, slow):
    code = f"import sys, otdoa_app.formats.{module}; sys.exit({slow!r} in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
