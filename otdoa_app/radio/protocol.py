"""What the recorder asks of a radio, and the rules that every radio is tuned by."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from otdoa_app.arrays import Complexes
from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import CaptureMeta

#: How far beside the carrier a radio is tuned. That keeps the DC spike and the I/Q image out of the
#: carrier's 180 kHz, and a radio at 2.5 MS/s still covers the 1.92 MHz that a capture holds.
TUNING_OFFSET_HZ = 280e3
#: Dropped whenever a stream starts, while the synthesizer and the DC correction settle.
SETTLE_S = 0.05
#: Twice what the receiver's search for a carrier allows.
MAX_PPM = 200.0
FREQUENCIES_MHZ = [(1.0, 10_000.0)]

#: The share of a radio's sample rate that its filters pass flat and free of aliases. A HackRF's
#: default filter has this width, and an RTL-SDR's and an Airspy's are a little wider.
USABLE_SHARE = 0.75

#: Closed intervals. An empty sequence means that the radio did not say.
Ranges = Sequence[tuple[float, float]]


@dataclass(frozen=True, kw_only=True)
class Request:
    """How the user wants the radio set. Raises OtdoaError for what no radio could do."""

    freq_hz: float
    #: One number for all amplifiers, as the radio's driver counts it; None for its default.
    gain_db: float | None = None
    #: The settings of single amplifiers, by the driver's names for them.
    gain_elements: Mapping[str, float] = field(default_factory=dict)
    #: Whether the gain is chosen anew before each capture.
    auto_gain: bool = False
    #: The clock error to remove; positive when the radio's clock runs fast.
    ppm: float = 0.0
    antenna: str | None = None
    #: Whether to put a supply voltage on the antenna's connector.
    bias_tee: bool = False
    #: For a sweep: tune to `freq_hz` itself, at the widest rate that the radio carries safely.
    wide: bool = False

    def __post_init__(self) -> None:
        require_within("--freq", self.freq_hz / 1e6, FREQUENCIES_MHZ, "MHz", "a radio")
        require_within("--ppm", self.ppm, [(-MAX_PPM, MAX_PPM)], "ppm", "a working clock")
        if self.gain_db is not None:
            require_within("--gain", self.gain_db, [(-30, 120)], "dB", "a radio")

    @property
    def clock_scale(self) -> float:
        """True frequencies and rates over those that the radio believes it has."""
        return 1 + self.ppm * 1e-6


@dataclass(frozen=True)
class Gain:
    """A radio's gain, as read back from it."""

    total_db: float
    #: The lowest and the highest total; None when the radio does not tell.
    range_db: tuple[float, float] | None = None
    #: The setting of each amplifier.
    elements: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """What a radio says that it has been set to, by its own clock."""

    name: str
    sample_rate_hz: float
    center_freq_hz: float
    gain: Gain | None = None
    antenna: str | None = None
    #: Below this level the converter's own noise costs sensitivity.
    low_level_dbfs: float


@dataclass(frozen=True)
class Block:
    """Samples as a radio gave them: `complex64`, full scale 1.0, which it will not touch again."""

    iq: Complexes
    #: Gaps count the radio's samples from the block's first, and may start before it. The other
    #: fields are stored from a capture's first block.
    meta: CaptureMeta = field(default_factory=CaptureMeta)


class Radio(Protocol):
    """An open, tuned receiver. Its methods are called from one thread."""

    @property
    def tuning(self) -> Tuning: ...

    def read(self, remaining: int) -> Block:
        """The next samples of a capture that lacks `remaining`: no more, and perhaps none yet.

        Starts the stream if need be. Raises OtdoaError when the radio has failed for good.
        """

    def retune(self, freq_hz: float) -> None:
        """Moves to another `Request.freq_hz`. No sample from before is read afterwards."""

    def set_gain(self, gain_db: float) -> None:
        """Goes to about this `Gain.total_db`. No sample from before is read afterwards."""

    def pause(self) -> None:
        """Stops the stream, so that the next read gives fresh samples."""

    def close(self) -> None:
        """Releases the radio, whatever state it is in."""


def blocks(radio: Radio, count: int, stopped: Callable[[], bool]) -> Iterator[Block]:
    """The radio's next `count` samples, or fewer once `stopped`. No block is empty."""
    while count and not stopped():
        block = radio.read(count)
        if len(block.iq):
            count -= len(block.iq)
            yield block


def holds(ranges: Ranges, value: float) -> bool:
    """Whether the value is in range, as far as is known."""
    return not ranges or any(low <= value <= high for low, high in ranges)


def require_within(option: str, value: float, ranges: Ranges, unit: str, whose: str) -> None:
    if not holds(ranges, value):
        allowed = " or ".join(f"{low:g} to {high:g}" for low, high in ranges)
        raise OtdoaError(
            f"{option} {value:g} {unit} is outside the range of {whose}; give {allowed} {unit}"
        )


def choose_center_hz(request: Request, ranges_hz: Ranges, name: str) -> float:
    """Where to tune: above the carrier, or below it at the top of the radio's range."""
    ranges_mhz = [(low / 1e6, high / 1e6) for low, high in ranges_hz]
    option = "--band at" if request.wide else "--freq"
    require_within(option, request.freq_hz / 1e6, ranges_mhz, "MHz", name)
    if request.wide:
        return request.freq_hz / request.clock_scale
    carrier_hz = request.freq_hz / request.clock_scale
    beside_hz = (carrier_hz + TUNING_OFFSET_HZ, carrier_hz - TUNING_OFFSET_HZ)
    return next((hz for hz in beside_hz if holds(ranges_hz, hz)), request.freq_hz)


def refuse_elements_and_bias_tee(request: Request, name: str) -> None:
    """For a radio that has one gain and no supply on its connector."""
    if request.gain_elements:
        raise OtdoaError(f"{name} has no gain elements; give --gain one number, or auto")
    if request.bias_tee:
        raise no_bias_tee(name)


def no_bias_tee(name: str) -> OtdoaError:
    return OtdoaError(f"{name} has no bias tee that can be switched; leave --bias-tee out")


def choose_antenna(request: Request, antennas: Sequence[str], name: str) -> str | None:
    """The radio's spelling of the antenna that was asked for."""
    if request.antenna is None:
        return None
    for antenna in antennas:
        if antenna.casefold() == request.antenna.casefold():
            return antenna
    remedy = f"choose from {', '.join(antennas)}" if antennas else "leave --antenna out"
    raise OtdoaError(f"{name} has no antenna {request.antenna!r}; {remedy}")
