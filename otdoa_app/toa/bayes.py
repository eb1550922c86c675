"""The posterior of every cell's first path, with what the cells of one capture have in common.

A *profile* is a power delay profile, one of the family in `profiles`.
Sectors of one mast share a delay and a profile. Sites tend to share a profile too: the capture has
a common one, and each site follows it or draws its own. So a weak cell borrows the profile, and
with it the bias, of the strong ones, and the bias cancels in the position.
"""

from collections.abc import Sequence

import numpy as np

from otdoa_app.arrays import Complexes, Floats
from otdoa_app.toa.likelihood import Fits, integrate, log_likelihood
from otdoa_app.toa.profiles import family
from otdoa_app.toa.records import CellSnapshots
from otdoa_app.toa.signals import CellSignals
from otdoa_app.toa.subcarriers import harmonics

#: The chance that a site follows the common profile, in a uniform and in a varied area.
FOLLOW = np.array([0.995, 0.3])
#: Sectors are pooled unless their delays differ by more than this many standard deviations.
DISAGREEMENT_SIGMAS = 3.5
#: A test that allows a whole main lobe tests nothing, so such sectors stay apart.
UNTESTABLE_S = 5.5e-6
#: NB-IoT sends all its signals from at most two antenna ports.
PORTS = 2
#: No real profile is in the family, so the evidence among its members is tempered: by this
#: factor, and so that a site never counts for more than this many snapshots.
TEMPER = 1.3
MOST_SNAPSHOTS = 40
#: The error that this misfit leaves, as a share of the profile's mean delay (up to a limit, since
#: later echoes are resolved). Most of it cancels among sites that follow the common profile.
#: These five were set in simulation, for 95% ellipses that hold in 3GPP's and in random profiles.
COMMON_MISFIT = 0.05
OWN_MISFIT = 0.2
MISFIT_LIMIT_S = 300e-9
#: The sigma of a hidden echo's error, as a share of the delay spread that the sites typically show.
#: It gives honest ellipses with an echo 6 to 14 dB down and 0.2 to 1.5 us late at each site.
HIDDEN_ECHO = 0.25


def posterior(
    cells: Sequence[CellSnapshots], signals: Sequence[CellSignals]
) -> tuple[Floats, Floats, Floats]:
    """Each cell's first path after its own origin, its sigma and its delay spread, in seconds."""
    series = np.array([log_likelihood(cell) for cell in signals])
    origin_s = np.array([cell.origin_s for cell in cells])
    groups = _sites(cells, series, origin_s)
    pooled = [
        (series[group] * harmonics(origin_s[group[0]] - origin_s[group])[:, None]).sum(axis=0)
        for group in groups
    ]
    counts = np.array([_count_snapshots(cell) for cell in signals])
    snapshots, distinct, still = np.array([counts[group].sum(axis=0) for group in groups]).T
    still /= [len(group) for group in groups]
    delay_s, sigma_s, spread_s = _share_profile(
        _discount(integrate(np.array(pooled)), snapshots, distinct)
    )
    sites = np.column_stack([delay_s, _with_hidden_echo(sigma_s, spread_s, still), spread_s])
    found = np.empty((3, len(cells)))
    for group, site in zip(groups, sites, strict=True):
        found[:, group] = site[:, None]
        found[0, group] += origin_s[group[0]] - origin_s[group]
    return found[0], found[1], found[2]


def _sites(cells: Sequence[CellSnapshots], series: Complexes, origin_s: Floats) -> list[list[int]]:
    """The cells that share a mast and agree on its delay, the best timed first in each group."""
    masts = [cell.site for cell in cells if cell.site is not None]
    if len(set(masts)) == len(masts):
        return [[index] for index in range(len(cells))]
    fits = integrate(series)
    delay_s, variance = _mix(_normalise(fits.log_evidence + np.log(family().prior)), fits)
    arrival_s = origin_s + delay_s
    groups: list[list[int]] = []
    for index in np.argsort(variance).tolist():
        for group in groups:
            best = group[0]
            limit_s = DISAGREEMENT_SIGMAS * np.sqrt(variance[index] + variance[best])
            same_mast = cells[index].site is not None and cells[index].site == cells[best].site
            if same_mast and abs(arrival_s[index] - arrival_s[best]) < limit_s < UNTESTABLE_S:
                group.append(index)
                break
        else:
            groups.append([index])
    return groups


def _count_snapshots(cell: CellSignals) -> tuple[float, float, float]:
    """The snapshots that hold signal, how many can have faded independently, and the stillness.

    The stillness is 1 for a channel that stands still, whose first snapshot is all signal and whose
    second holds none, and 0 for one that fades. Both ports of a still channel may see the same
    echoes, so they count as one.
    """
    snapshots = sorted(float(signal.trust.sum()) for signal in cell)
    trust = np.sort(max((signal.trust for signal in cell), key=np.sum))
    still = float(trust[-1] ** 8 * (1 - trust[:-1].max(initial=0)))
    return sum(snapshots), snapshots[-1] + (1 - still) * sum(snapshots[-PORTS:-1]), still


def _with_hidden_echo(sigma_s: Floats, spread_s: Floats, still: Floats) -> Floats:
    """The sites' sigmas, with an allowance for an echo that a still channel does not show.

    An echo of relative amplitude a, t seconds late, moves the arrival by t Re(a / (1 + a)) and
    tilts the spectrum by t Im(a / (1 + a)). Only the tilt can be seen, and at some phases there is
    none. A moving receiver passes through all phases. A still one must judge by the other sites:
    where their signals show echoes, its own may hide one.
    """
    typical_s = min(float(np.median(spread_s)), MISFIT_LIMIT_S)
    widened_s: Floats = np.hypot(sigma_s, HIDDEN_ECHO * typical_s * still)
    return widened_s


def _discount(fits: Fits, snapshots: Floats, distinct: Floats) -> Fits:
    """Removes the confidence that repeated snapshots and an inexact family lend the fits."""
    # Signals from one antenna average out their noise, but not their multipath. The variance
    # under line of sight, the first profile, is that of the noise alone.
    repeats = (snapshots / distinct)[:, None]
    multipath = np.maximum(fits.variance_s2 - fits.variance_s2[:, :1], 0)
    return Fits(
        fits.log_evidence / (TEMPER + snapshots[:, None] / MOST_SNAPSHOTS),
        fits.mean_s,
        fits.variance_s2 + (repeats - 1) * multipath,
    )


def _share_profile(fits: Fits) -> tuple[Floats, Floats, Floats]:
    """Each site's delay, its sigma and its delay spread, summed exactly over the common profile.

    `fits` has the shape (sites, profiles), and each result (sites,). With the evidence E[s, p] of
    site s under profile p, the prior P and the chance q of `FOLLOW`, the common profile c has

        belief(q, c) ~ P[c] * product over s of (q E[s, c] + (1 - q) sum over p of P[p] E[s, p]).

    The first term's share is the chance that s follows c. A site's delay is the mixture, by those
    chances, of its delay under c and its delay under a profile of its own.
    """
    prior = family().prior
    reach_s2 = np.minimum(family().mean_delay_s, MISFIT_LIMIT_S) ** 2
    evidence = _normalise(fits.log_evidence)
    alone = evidence @ prior
    own_share = evidence * prior / alone[:, None]
    own_s, own_variance = _mix(own_share, fits)
    own_variance += OWN_MISFIT**2 * own_share @ reach_s2
    common_variance = fits.variance_s2 + COMMON_MISFIT**2 * reach_s2

    # Axes from here on: site, kind of area, common profile.
    follows = FOLLOW[:, None] * evidence[:, None, :]
    either = follows + (1 - FOLLOW[:, None]) * alone[:, None, None]
    follows /= either
    belief = _normalise((np.log(either).sum(axis=0) + np.log(prior)).ravel())
    apart_s = (fits.mean_s - own_s[:, None])[:, None, :]
    shift_s = (follows * apart_s).reshape(len(alone), -1)
    within = follows * (common_variance[:, None, :] + (1 - follows) * apart_s**2)
    within += (1 - follows) * own_variance[:, None, None]
    within = within.reshape(len(alone), -1)

    # Weighing by precision too keeps a wide profile, unlikely and vague, from pulling a lone path.
    weight = belief * np.exp(-np.log(within).mean(axis=0))
    mean_shift_s = shift_s @ weight / weight.sum()
    doubt_s = shift_s - mean_shift_s[:, None]
    if len(alone) > 1:
        # Doubt about the common profile moves all sites together, which no difference sees.
        doubt_s -= np.average(doubt_s, axis=0, weights=1 / (within @ belief))
    spread_s = (
        follows * family().spread_s + (1 - follows) * (own_share @ family().spread_s)[:, None, None]
    )
    # The mean of the deviations, not of their squares, which a remote chance would dominate.
    sigma_s = np.sqrt(within + doubt_s**2) @ belief
    return own_s + mean_shift_s, sigma_s, spread_s.reshape(len(alone), -1) @ belief


def _normalise(log_weight: Floats) -> Floats:
    weight = np.exp(log_weight - log_weight.max(axis=-1, keepdims=True))
    share: Floats = weight / weight.sum(axis=-1, keepdims=True)
    return share


def _mix(share: Floats, fits: Fits) -> tuple[Floats, Floats]:
    """The delay's mean and variance over the profiles."""
    mean_s = (share * fits.mean_s).sum(axis=1)
    return mean_s, (share * (fits.variance_s2 + (fits.mean_s - mean_s[:, None]) ** 2)).sum(axis=1)
