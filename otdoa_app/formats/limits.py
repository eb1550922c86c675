"""Bounds far outside real use, which a file is held to before anything is allocated for it."""

from otdoa_app.errors import OtdoaError

#: The width of an NB-IoT carrier.
MIN_RATE_HZ = 180e3
#: Twice the fastest common radio (a USRP X410).
MAX_RATE_HZ = 1e9
#: A smaller figure is a frequency in MHz or kHz that lost its unit.
MIN_FREQUENCY_HZ = 1e6
MAX_FREQUENCY_HZ = 100e9
#: Ten hours at 1.92 MS/s.
MAX_SAMPLES = 2**36
#: 32-bit integers stored unscaled still pass; the bytes of another format read as floats do not.
MAX_AMPLITUDE = 2.0**32
#: A table, a track, or the metadata that may hold a cell list; also once unpacked.
MAX_TEXT_BYTES = 256 * 2**20
MAX_ROWS = 1_000_000
#: The rows times the columns of a workbook's sheet, or of a map's features.
MAX_FIELDS = 30_000_000
#: KML's folders nest some ten deep. An element takes a few hundred bytes in memory.
MAX_XML_DEPTH = 100
MAX_XML_ELEMENTS = 3_000_000


def check_rate_hz(rate_hz: float, subject: str) -> None:
    """`subject` starts the message, as in "a.npz: the sample rate"."""
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise OtdoaError(
            f"{subject} is {rate_hz:.10g} S/s, outside the limits of 180 kS/s (an NB-IoT "
            "carrier's width) and 1 GS/s; give the true rate, as in --rate 1.92M"
        )


def check_center_hz(center_hz: float, subject: str) -> None:
    """Zero passes: it stands for a centre that is not known."""
    if center_hz != 0 and not MIN_FREQUENCY_HZ <= center_hz <= MAX_FREQUENCY_HZ:
        raise OtdoaError(
            f"{subject} is {center_hz:.10g} Hz, outside the limits of 1 MHz and 100 GHz; "
            "give the true one, as in --center 806.2M"
        )


def check_sample_count(count: int, path: str) -> None:
    if count > MAX_SAMPLES:
        raise OtdoaError(
            f"{path}: it claims more than the limit of {MAX_SAMPLES:,} samples; split it"
        )
