"""Reproduces the results of Hu, Li and Rusek (arXiv:1711.03832), beside our own estimators.

    python scripts/paper.py table --jobs 2

Each command prints its figures, and all but `table` draw a plot. `table` exits with 1 when a
target is missed. The results depend on --seed and --trials, never on --jobs.
"""

import argparse
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import paper_setup as setup
from matplotlib.figure import Figure
from scipy.signal import correlate, resample
from threadpoolctl import threadpool_limits

from otdoa_app.nbiot.grid import TS_S
from otdoa_app.toa import paper
from otdoa_app.toa.subcarriers import SAMPLE_S

TS_PER_SAMPLE = round(SAMPLE_S / TS_S)
COLOURS = {"threshold": "C7", "peak": "C0", "sage": "C1", "continuous": "C4", "bayes": "C2"}
#: The least P(error < 3 samples) for an estimator, a channel and an SNR in dB.
TARGETS = {
    ("sage", "ETU", -15): 0.75,
    ("bayes", "EPA", -15): 0.90,
    ("bayes", "ETU", -15): 0.78,
    ("bayes", "ETU", 5): 0.95,
}


def example(_: argparse.Namespace) -> Figure:
    """Example 1: paths of 0.4 and 1, 160 Ts apart, without noise."""
    signal = resample(np.pad(setup.SIGNAL, 64), (len(setup.SIGNAL) + 128) * TS_PER_SAMPLE)
    acf = correlate(signal, signal) / np.vdot(signal, signal)
    lags = np.arange(-320, 481)
    first, second = 0.4 * acf[lags + len(signal) - 1], acf[lags - 160 + len(signal) - 1]
    total = np.abs(first + second)
    print(f"|R| at 30.72 MHz peaks at {lags[total.argmax()]} Ts")

    figure, (axes,) = panels(1)
    axes.plot(lags, total, "k", label="|R|")
    axes.plot(lags, np.abs(first), "k:", lags, np.abs(second), "k:", linewidth=0.8)
    # The estimators on subcarriers must be told a noise level; 40 dB is above their floor.
    trial = setup.Trial(setup.through([0, 10], [0.4, 1]), 1e-4 * np.var(setup.SIGNAL))
    for name, colour in COLOURS.items():
        arrival = setup.estimator(name)(trial, trial.correlations())
        found = (arrival - setup.ARRIVAL) * TS_PER_SAMPLE
        print(f"{name:11}{round(found):6} Ts")
        axes.axvline(
            found, color=colour, linestyle="--" if name == "continuous" else "-", label=name
        )
    axes.set(xlabel="Delay after the first path (Ts)", ylabel="Magnitude")
    axes.legend()
    return figure


def papr_ratios(channel: str | None, snr_db: float, step: int, trials: int, seed: int):
    """The plain PAPR and the one with the ACF removed, shape (2, trials)."""
    draws = (setup.draw(channel, snr_db, n, seed).correlations(step) for n in range(trials))
    return np.array([(paper.papr(r, remove_acf=False), paper.papr(r)) for r in draws]).T


def papr(options: argparse.Namespace) -> Figure:
    """The PAPR's distributions in AWGN at -4 dB, and what they are worth to a detector."""
    figure, both = panels(2)
    for axes, step, rate in zip(both, (1, 8), ("1.92 MHz", "240 kHz"), strict=True):
        cases = [(None, -4, step), ("AWGN", -4, step), ("AWGN", -22 if step == 1 else -13, step)]
        absent, present, faint = run(papr_ratios, cases, options)
        for row, method in enumerate(("plain", "ACF removed")):
            limit = np.quantile(absent[row], 0.99)
            print(
                f"{rate:9}{method:12} median {np.median(absent[row]):.1f} without NPRS, "
                f"{np.median(present[row]):.1f} with; at 1% false alarms detects "
                f"{np.mean(present[row] > limit):.2f} at -4 dB, "
                f"{np.mean(faint[row] > limit):.2f} at {cases[2][1]} dB"
            )
            axes.ecdf(absent[row], color=f"C{row}", linestyle="--", label=f"{method}, no NPRS")
            axes.ecdf(present[row], color=f"C{row}", label=method)
        axes.set(title=rate, xlabel="PAPR", ylabel="CDF", xscale="log", xlim=(1, 100))
    both[1].legend(loc="lower right", fontsize="small")
    return figure


def residuals(taps: int, trials: int, seed: int):
    """Algorithm 1's mean noise estimate after each of 20 iterations, in ETU at 5 dB."""
    once = replace(paper.PAPER, initial_taps=taps, iterations=1)
    noise = np.zeros(20)
    for number in range(trials):
        r, channel = setup.draw("ETU", 5, number, seed).correlations(), None
        for iteration in range(len(noise)):
            channel = paper.iterate(r, channel, once)
            noise[iteration] += channel.noise / trials
    return noise


def convergence(options: argparse.Namespace) -> Figure:
    """How fast Algorithm 1 settles on its first run."""
    figure, (axes,) = panels(1)
    cases = [(3,), (5,), (9,)]
    for (taps,), noise in zip(cases, run(residuals, cases, options), strict=True):
        noise_db = 10 * np.log10(noise)
        shown = ", ".join(f"{noise_db[m - 1]:.1f} dB after {m}" for m in (1, 4, 8, 10, 20))
        print(f"L = {taps}: {shown}")
        axes.plot(np.arange(len(noise)) + 1, noise_db, ".-", label=f"L = {taps}")
    axes.set(xlabel="Iterations", ylabel="Estimated noise power (dB)", xticks=range(0, 21, 4))
    axes.legend()
    return figure


def detection(options: argparse.Namespace) -> Figure:
    """P(error < 3 samples) and P(the right sample) against the SNR, in each channel."""
    snrs_db = (-25, -20, -15, -10, -5, 5)
    names = ("threshold", "peak", "sage", "bayes")
    figure, three = panels(3)
    for axes, channel in zip(three, setup.CHANNELS, strict=True):
        error = np.abs(run(setup.errors, [(channel, snr, names) for snr in snrs_db], options))
        near, exact = (error < 3).mean(axis=2).T, (error < 0.5).mean(axis=2).T
        for row, name in enumerate(names):
            print(f"{channel:5}{name:10} within 3 {near[row].round(2)} exact {exact[row].round(2)}")
            axes.plot(snrs_db, near[row], ".-", color=COLOURS[name], label=name)
            axes.plot(snrs_db, exact[row], ":", color=COLOURS[name])
        axes.set(title=channel, xlabel="SNR (dB)", ylim=(-0.02, 1.02))
    three[0].set_ylabel("P(within 3 samples); dotted: exact")
    three[0].legend(loc="lower right", bbox_to_anchor=(1, 0.05))
    return figure


def bound(options: argparse.Namespace) -> Figure:
    """The rms error in AWGN beside the Cramer-Rao bound."""
    snrs_db = (-15, -10, -5, 0, 5, 10)
    names = ("sage", "interpolated peak", "continuous", "bayes")
    error = np.array(run(setup.errors, [("AWGN", snr, names) for snr in snrs_db], options))
    curves = dict(zip(names, np.sqrt((error**2).mean(axis=2)).T, strict=True))
    curves["Cramer-Rao bound"] = np.array([setup.bound_samples(snr) for snr in snrs_db])
    figure, (axes,) = panels(1)
    for (name, rms), style in zip(curves.items(), ("s-", "o-", "x:", ".-", "--"), strict=True):
        print(f"{name:18}{(rms * TS_PER_SAMPLE).round(1)} Ts at {snrs_db} dB")
        colour = COLOURS.get(name.split()[-1], "k")
        axes.semilogy(snrs_db, rms * TS_PER_SAMPLE, style, color=colour, label=name)
    axes.set(xlabel="SNR (dB)", ylabel="Rms error (Ts)")
    axes.legend()
    return figure


def table(options: argparse.Namespace) -> None:
    """P(error < 3 samples) of every estimator and every reading of the paper, against targets."""
    cases = [("AWGN", -15), ("EPA", -15), ("ETU", -15), ("ETU", 5)]
    names = (*COLOURS, *setup.READINGS)
    error = np.abs(run(setup.errors, [(*case, names) for case in cases], options))
    near = (error < 3).mean(axis=2)
    print(" " * 28 + "".join(f"{channel:>6}{snr:+4} dB" for channel, snr in cases))
    for name, row in zip(names, near.T, strict=True):
        print(f"{name:28}" + "".join(f"{share:13.3f}" for share in row))
    missed = [
        f"{name} is under {least} in {channel} at {snr} dB"
        for (name, channel, snr), least in TARGETS.items()
        if near[cases.index((channel, snr)), names.index(name)] < least
    ]
    if missed:
        sys.exit("\n".join(missed))
    print("Every target is met.")


def run(work: Callable, cases: Iterable[tuple], options: argparse.Namespace) -> list:
    """`work(*case, trials, seed)` for each case, in order."""
    with ProcessPoolExecutor(options.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        tasks = [pool.submit(work, *case, options.trials, options.seed) for case in cases]
        return [task.result() for task in tasks]


def panels(count: int):
    """A small figure with this many plots side by side."""
    figure = Figure(figsize=(3.8 + 2.2 * count, 3.3), layout="constrained")
    row = figure.subplots(1, count, squeeze=False, sharey=True)[0]
    for axes in row:
        axes.grid(alpha=0.3)
    return figure, row


def main() -> None:
    commands = {f.__name__: f for f in (example, papr, convergence, detection, bound, table)}
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(f"{name:13}{command.__doc__}" for name, command in commands.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("command", choices=commands)
    parser.add_argument("--trials", type=int, default=2000, help="for each point (2000)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, help="processes (1)")
    images = Path(__file__).resolve().parents[1] / "docs" / "images"
    parser.add_argument("--out", type=Path, default=images, help="the plots' folder (docs/images)")
    options = parser.parse_args()
    if min(options.trials, options.jobs) < 1 or options.seed < 0:
        parser.error("--trials and --jobs must be at least 1, and --seed at least 0")
    figure = commands[options.command](options)
    if figure is not None:
        options.out.mkdir(parents=True, exist_ok=True)
        path = options.out / f"paper-{options.command}.png"
        figure.savefig(path, dpi=90)
        print(f"Wrote {path}")


if __name__ == "__main__":
    main()
