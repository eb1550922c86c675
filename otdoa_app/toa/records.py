"""What goes into an arrival-time estimator, and what comes out."""

from dataclasses import dataclass

from otdoa_app.arrays import Complexes, Floats


@dataclass(frozen=True)
class Snapshots:
    """Independent snapshots of one cell's channel through one signal and antenna port.

    `values[i, k] = sqrt(snapshot_gain[i] * subcarrier_weight[k]) * h_i[k] + noise of unit
    variance`, where `h_i[k]` sums `a * exp(-2j pi (k - 5.5) 15 kHz delay)` over the paths, and each
    snapshot draws the amplitudes `a` afresh from one delay profile. A channel that stands still
    gives one useful snapshot. Subcarriers that the signal leaves empty have weight 0 and value 0.
    """

    #: Shape (snapshots, 12).
    values: Complexes
    #: Shape (snapshots,): how much of the signal's power each snapshot is expected to gather.
    snapshot_gain: Floats
    #: Shape (12,): the elements that a subframe has on each subcarrier.
    subcarrier_weight: Floats


@dataclass(frozen=True)
class CellSnapshots:
    """All snapshots of one cell, turned so that its strongest paths lie near delay 0."""

    signals: tuple[Snapshots, ...]
    #: The time that delay 0 stands for. It lets sectors of one site be compared.
    origin_s: float = 0.0
    #: Equal for cells known to share a mast; None when unknown.
    site: int | None = None


@dataclass(frozen=True)
class Tap:
    """One path, with its delay after the first path and its power against the strongest."""

    delay_s: float
    power_db: float


@dataclass(frozen=True)
class Correlation:
    """The correlation's magnitude (peak 1) against the delay after the first path, for plots."""

    start_s: float
    step_s: float
    magnitude: tuple[float, ...]


@dataclass(frozen=True)
class Estimate:
    """A cell's first path."""

    #: After `CellSnapshots.origin_s`.
    delay_s: float
    #: One standard deviation, from noise and multipath together.
    sigma_s: float
    #: The root-mean-square spread of its paths' delays: the posterior mean over the profiles.
    delay_spread_s: float
    taps: tuple[Tap, ...]
    correlation: Correlation
    #: The paper's peak-to-average ratio, with the peak's own ACF removed from the average.
    papr: float
