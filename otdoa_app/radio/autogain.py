"""`--gain auto`: chooses the gain before a capture, so that it can be held throughout.

A radio's own automatic gain control steps during a capture, which spoils coherent sums, and does
not tell the gain that it chose.
"""

from collections.abc import Callable

from otdoa_app.radio.level import Level, LevelMeter
from otdoa_app.radio.protocol import Radio, blocks
from otdoa_app.stopwatch import Stopwatch

#: Gaussian samples start to clip at -10 dBFS, so this leaves 12 dB for a burst of traffic or for
#: the end of a fade. It is still 28 dB over the quantisation noise of 8 bits.
TARGET_DBFS = -22.0
#: A level this near the target is left alone, so that the gain changes seldom.
_TOLERANCE_DB = 5.0
#: Four frames: even an idle cell sends NPSS, NSSS and NPBCH in that time.
_PROBE_S = 0.04
#: Clipping hides how strong the signal is, so the gain then falls by this much more.
_CLIPPING_STEP_DB = 10.0
#: A level that is lost in the quantisation noise tells no more than that it is far too low.
_MAX_RISE_DB = 25.0
#: Enough to cross a HackRF's 116 dB in either direction.
_MAX_STEPS = 6


def settle_gain(radio: Radio, stopped: Callable[[], bool]) -> None:
    """Measures the level and corrects the gain, until the level is near `TARGET_DBFS`."""
    watch = Stopwatch(__name__)
    for _ in range(_MAX_STEPS):
        gain = radio.tuning.gain
        if gain is None or gain.range_db is None or (level := _probe(radio, stopped)) is None:
            return
        gain_db, (low_db, high_db) = gain.total_db, gain.range_db
        watch.log("gain", f"{level.level_dbfs:.1f} dBFS at {gain_db:g} dB, {level.verdict}")
        step_db = min(TARGET_DBFS - level.level_dbfs, _MAX_RISE_DB)
        if level.verdict == "clipping":
            step_db = min(step_db, 0) - _CLIPPING_STEP_DB
        wanted_db = min(max(gain_db + step_db, low_db), high_db)
        if abs(step_db) <= _TOLERANCE_DB or wanted_db == gain_db:
            return
        radio.set_gain(wanted_db)


def _probe(radio: Radio, stopped: Callable[[], bool]) -> Level | None:
    meter = LevelMeter(radio.tuning.low_level_dbfs)
    for block in blocks(radio, round(_PROBE_S * radio.tuning.sample_rate_hz), stopped):
        meter.add(block.iq)
    return None if stopped() else meter.level()
