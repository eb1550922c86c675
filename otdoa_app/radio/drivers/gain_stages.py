"""The amplifiers of the RTL-SDR, HackRF and Airspy, and how a total gain is shared among them.

SoapySDR calls each amplifier a gain element. Its own sharing leaves an Airspy's last amplifier at
zero and turns a HackRF's first one down as the total rises. Its drivers also echo settings that
the hardware rounds, so only settings that the hardware has are ever sent.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate, groupby

#: The setting of each element, by its name.
Settings = Mapping[str, float]


@dataclass(frozen=True)
class GainStages:
    """A radio's gain elements."""

    #: For each element, the gain in dB at each setting that it has.
    gains_db: Mapping[str, Mapping[float, float]]
    #: The combinations that one number chooses from, lowest first.
    ladder: tuple[Settings, ...]

    def nearest_setting(self, element: str, setting: float) -> float:
        return min(self.gains_db[element], key=lambda known: abs(known - setting))

    def total_db(self, settings: Settings) -> float:
        gains = (self.gains_db[name][self.nearest_setting(name, s)] for name, s in settings.items())
        return round(sum(gains), 1)

    def for_sum(self, setting: float) -> Settings:
        """The combination whose settings add up to about `setting`, which `--gain` gives."""
        return min(self.ladder, key=lambda rung: abs(sum(rung.values()) - setting))

    def for_total_db(self, gain_db: float) -> Settings:
        return min(self.ladder, key=lambda rung: abs(self.total_db(rung) - gain_db))


# The R820T tuner's gain in dB from one setting to the next, as Osmocom measured it at 928 MHz
# (librtlsdr, tuner_r82xx.c). The RTL-SDR and the Airspy both have this tuner.
_LNA_STEPS_DB = (0.9, 1.3, 4.0, 3.8, 1.3, 3.1, 2.2, 2.6, 3.1, 2.6, 1.4, 1.9, 0.5, 3.5)
_LAST_LNA_STEP_DB = 1.3
_MIXER_STEPS_DB = (0.5, 1.0, 1.0, 1.9, 0.9, 1.0, 2.5, 1.7, 1.0, 0.8, 1.6, 1.3, 0.6, 0.3)
_VGA_STEPS_DB = (2.6, 2.6, 3.0, 4.2, 3.5, 2.4, 1.3, 1.4, 3.2, 3.6, 3.4, 3.5, 3.7, 3.5, 3.6)


def _by_index(*steps_db: float) -> dict[float, float]:
    return {index: round(db, 1) for index, db in enumerate(accumulate(steps_db, initial=0.0))}


def _rtlsdr() -> GainStages:
    """librtlsdr raises the LNA and the mixer in turn, and offers their sum as one element.

    SoapySDR's module cuts the setting to whole dB, and the library takes its next step up from
    there. So only the first step in each whole dB can be reached.
    """
    steps_db = [db for pair in zip(_LNA_STEPS_DB, _MIXER_STEPS_DB, strict=True) for db in pair]
    totals_db = _by_index(*steps_db, _LAST_LNA_STEP_DB).values()
    reached = [min(same) for _, same in groupby(totals_db, int)]
    return GainStages({"TUNER": {db: db for db in reached}}, tuple({"TUNER": db} for db in reached))


def _hackrf() -> GainStages:
    """The LNA rises with the VGA. The first amplifier overloads easily, so it comes last."""
    ladder = []
    for total in range(0, 117, 2):
        amp, lna = 14 * (total > 40 + 62), min(8 * ((total + 6) // 14), 40)
        ladder.append({"LNA": lna, "VGA": total - amp - lna, "AMP": amp})
    settings = {"LNA": range(0, 41, 8), "VGA": range(0, 63, 2), "AMP": (0, 14)}
    gains_db = {name: {float(db): float(db) for db in each} for name, each in settings.items()}
    return GainStages(gains_db, tuple(ladder))


def _airspy() -> GainStages:
    """Its settings are indices from 0 to 15, not dB. The three elements rise in turn."""
    gains_db = {
        "VGA": _by_index(*_VGA_STEPS_DB),
        # libairspy takes an LNA setting of 15 as 14.
        "LNA": _by_index(*_LNA_STEPS_DB, 0.0),
        "MIX": _by_index(*_MIXER_STEPS_DB, -0.8),
    }
    ladder = ({"VGA": (n + 2) // 3, "LNA": (n + 1) // 3, "MIX": n // 3} for n in range(46))
    return GainStages(gains_db, tuple(ladder))


RTLSDR, HACKRF, AIRSPY = _rtlsdr(), _hackrf(), _airspy()
