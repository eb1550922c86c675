"""What a file's name tells: its format, and the rate, centre and time that recorders put there."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from otdoa_app.formats.numbers import with_prefix

RAW_FORMATS = ("cu8", "cs8", "cs16", "cf32")
#: Extensions of headerless files, and other programs' names for our formats.
FORMAT_ALIASES = {
    **{name: name for name in RAW_FORMATS},
    **dict.fromkeys(("u8", "complex16u"), "cu8"),
    **dict.fromkeys(("s8", "sc8", "ci8", "complex16s"), "cs8"),
    **dict.fromkeys(("s16", "sc16", "ci16", "ci16_le", "complex32s"), "cs16"),
    **dict.fromkeys(("fc32", "cfile", "cf32_le", "complex", "complex64"), "cf32"),
}
SIGMF_META, SIGMF_DATA = ".sigmf-meta", ".sigmf-data"
SIGMF_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
RECORDING_SUFFIXES = (
    *(".npz", ".wav", ".rf64", ".raw", ".bin", ".iq", SIGMF_META, SIGMF_DATA),
    *SIGMF_ARCHIVES,
    *(f".{alias}" for alias in FORMAT_ALIASES),
)
#: Those of observation tables and drive logs.
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".csv.gz", ".xlsx", ".xlsm", ".xls", ".ods")

_GQRX = re.compile(r"gqrx_(\d{8}_\d{6})_(\d+)_(\d+)_fc")
_NUMBER = r"(?<![a-z\d.,])(\d+(?:\.\d+)?)([kmg]?)"
_CENTER = re.compile(_NUMBER + r"hz(?![a-z\d])")
_RATE = re.compile(_NUMBER + r"sps(?![a-z\d])")
#: rtl_433's form, which many users of rtl_sdr have taken over: g001_806.2M_1920k.cu8.
_CENTER_AND_RATE = re.compile(r"(?:^|_)(\d+(?:\.\d+)?)m_(\d+(?:\.\d+)?)k$")
#: SDR#, HDSDR and hackrf_transfer mark UTC with a Z; a time without one may be local.
_UTC_TIME = re.compile(r"(?<!\d)(\d{8})[_t](\d{6})z")
#: A lower frequency in a name is a bandwidth, as in lte_20MHz.
_MIN_CENTER_HZ = 100e6


@dataclass(frozen=True)
class NameFacts:
    format: str | None = None
    rate_hz: float | None = None
    center_hz: float | None = None
    time_utc: datetime | None = None


def read_name(path: str) -> NameFacts:
    stem = Path(path).stem.lower()
    sample_format = FORMAT_ALIASES.get(Path(path).suffix.lower().removeprefix("."))
    if gqrx := _GQRX.search(stem):
        return NameFacts(sample_format or "cf32", float(gqrx[3]), float(gqrx[2]), _time(gqrx[1]))
    stamp = _UTC_TIME.search(stem)
    time_utc = _time(f"{stamp[1]}_{stamp[2]}") if stamp else None
    if both := _CENTER_AND_RATE.search(stem):
        return NameFacts(sample_format, float(both[2] + "e3"), float(both[1] + "e6"), time_utc)
    return NameFacts(
        sample_format, _only(_RATE, stem, 0), _only(_CENTER, stem, _MIN_CENTER_HZ), time_utc
    )


def _only(pattern: re.Pattern[str], stem: str, least: float) -> float | None:
    """None when the name has several that would do."""
    values = {with_prefix(digits, prefix) for digits, prefix in pattern.findall(stem)}
    plausible = [value for value in values if value >= least]
    return plausible[0] if len(plausible) == 1 else None


def _time(stamp: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.strptime(stamp, "%Y%m%d_%H%M%S").replace(tzinfo=UTC)
    return None
