"""What a file's name tells: its format, and the rate, centre and time that recorders put there."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from otdoa_app.formats.numbers import with_prefix

RAW_FORMATS = ("cu8", "cs8", "cs16", "cf32", "cf64")
#: Extensions of headerless files, and other programs' names for our formats.
FORMAT_ALIASES = {
    **{name: name for name in RAW_FORMATS},
    **dict.fromkeys(("u8", "complex16u"), "cu8"),
    **dict.fromkeys(("s8", "sc8", "ci8", "complex16s"), "cs8"),
    **dict.fromkeys(("s16", "sc16", "ci16", "ci16_le", "complex32s"), "cs16"),
    **dict.fromkeys(("fc32", "cfile", "cf32_le", "complex", "complex64"), "cf32"),
    **dict.fromkeys(("fc64", "cf64_le", "complex128"), "cf64"),
    "complex32u": "cu16",
}
SIGMF_META, SIGMF_DATA = ".sigmf-meta", ".sigmf-data"
SIGMF_COLLECTION = ".sigmf-collection"
SIGMF_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
RECORDING_SUFFIXES = (
    *(
        ".npz",
        ".npy",
        ".mat",
        ".sdriq",
        ".wav",
        ".rf64",
        ".raw",
        ".bin",
        ".iq",
        SIGMF_META,
        SIGMF_DATA,
    ),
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
#: Universal Radio Hacker's form, with "_" as the decimal point: 806_2MHz-1_92MSps.
_URH = re.compile(r"(?:^|-)(\d+(?:_\d+)?)([kmg]?)hz-(\d+(?:_\d+)?)([kmg]?)sps")
#: osmocom_fft's form: -f8.062000e+08-s1.920000e+06-t20261222100000.
_OSMOCOM = re.compile(r"-f(\d+(?:\.\d+)?(?:e\+?\d\d?)?)-s(\d+(?:\.\d+)?(?:e\+?\d\d?)?)(?:-|$)")
#: SDR# and HDSDR mark UTC with a Z; a time without one may be local. So is hackrf_transfer's, which
#: has the Z all the same.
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
    if urh := _URH.search(stem):
        center_hz, rate_hz = (with_prefix(urh[n].replace("_", "."), urh[n + 1]) for n in (1, 3))
        # Some people name a file by its bandwidth and rate in the same way.
        if center_hz >= _MIN_CENTER_HZ:
            return NameFacts(sample_format, rate_hz, center_hz, _utc_time(stem))
    if osmocom := _OSMOCOM.search(stem):
        return NameFacts(sample_format, float(osmocom[2]), float(osmocom[1]))
    time_utc = _utc_time(stem)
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


def _utc_time(stem: str) -> datetime | None:
    stamp = None if stem.startswith("hackrf_") else _UTC_TIME.search(stem)
    return _time(f"{stamp[1]}_{stamp[2]}") if stamp else None


def _time(stamp: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.strptime(stamp, "%Y%m%d_%H%M%S").replace(tzinfo=UTC)
    return None
