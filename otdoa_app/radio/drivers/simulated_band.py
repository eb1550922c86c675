"""A simulated band as a radio, which behaves as an RTL-SDR does."""

from dataclasses import replace
from datetime import UTC, datetime

from otdoa_app.nbiot.grid import SAMPLE_RATE_HZ
from otdoa_app.radio.drivers.simulated import scenario_named
from otdoa_app.radio.drivers.soapy_drivers import DRIVERS
from otdoa_app.radio.protocol import (
    Block,
    Gain,
    Request,
    Tuning,
    choose_antenna,
    choose_center_hz,
    refuse_elements_and_bias_tee,
    require_within,
)
from otdoa_app.simulation.band import BAND_20, Band, band_20, receive

_GAINS_DB = (0.0, 50.0)
_DEFAULT_GAIN_DB = 35.0


class BandRadio:
    """Hears band 20, or else one scenario's carrier alone, wherever that lies."""

    def __init__(self, air: str, request: Request) -> None:
        if air in ("", BAND_20):
            self._band, name = band_20(), f"sim:{BAND_20}"
        else:
            self._band, name = Band((scenario_named(air),)), f"sim:{air}"
        refuse_elements_and_bias_tee(request, name)
        gain_db = _DEFAULT_GAIN_DB if request.gain_db is None else request.gain_db
        require_within("--gain", gain_db, [_GAINS_DB], "dB", name)
        model = DRIVERS["rtlsdr"]
        self._request, self._visits = request, 0
        self.tuning = Tuning(
            name=name,
            sample_rate_hz=(request.wide and model.wide_rate_hz) or SAMPLE_RATE_HZ,
            center_freq_hz=choose_center_hz(request, [], name),
            gain=Gain(gain_db, _GAINS_DB),
            antenna=choose_antenna(request, ("RX",), name),
            low_level_dbfs=model.low_level_dbfs,
        )

    def read(self, remaining: int) -> Block:
        tuning, time_utc = self.tuning, datetime.now(UTC)
        self._visits += 1
        gain_db = tuning.gain.total_db if tuning.gain else _DEFAULT_GAIN_DB
        iq, meta = receive(
            self._band,
            tuning.center_freq_hz,
            tuning.sample_rate_hz,
            remaining,
            gain_db,
            self._visits,
        )
        return Block(iq, replace(meta, time_utc=time_utc))

    def retune(self, freq_hz: float) -> None:
        center_hz = choose_center_hz(replace(self._request, freq_hz=freq_hz), [], self.tuning.name)
        self.tuning = replace(self.tuning, center_freq_hz=center_hz)

    def set_gain(self, gain_db: float) -> None:
        self.tuning = replace(self.tuning, gain=Gain(round(gain_db), _GAINS_DB))

    def pause(self) -> None:
        """Each read is made anew."""

    def close(self) -> None:
        """It holds nothing."""
