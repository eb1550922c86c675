"""Simulated networks for the receiver's tests, and its errors against their truth."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from otdoa_app.formats.capture import Capture
from otdoa_app.formats.cell_lists.cells import parse_cells
from otdoa_app.receiver.records import CellHint
from otdoa_app.simulation.scenario import load_scenario
from otdoa_app.simulation.simulate import simulate

LIGHT_M_S = 299_792_458.0
NPRS = '[nprs]\nbitmap = "0111001110"\nperiod_ms = 160\nlength_ms = 20\n'
EVERY_FRAME = '[nprs]\nbitmap = "0111001110"\n'


def site(pci, level_db, range_m=900, **keys):
    more = "".join(f"{key} = {value}\n" for key, value in keys.items())
    return (
        f"[[site]]\npci = {pci}\nlevel_db = {level_db}\nrange_m = {range_m}\n"
        f"bearing_deg = {pci * 37 % 360}\n{more}"
    )


class Air:
    """`capture` has no metadata, so the receiver cannot see `truth`."""

    def __init__(self, toml, duration_s=0.16, seed=0, **options):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "network.toml"
            path.write_text(toml)
            made = simulate(load_scenario(str(path)), seed, duration_s=duration_s, **options)
        self.iq = made.read(0, made.sample_count)
        self.capture = Capture.of(self.iq, made.sample_rate_hz, made.center_freq_hz)
        self.truth = made.meta.truth
        self.cells = {cell["pci"]: cell for cell in self.truth["cells"]}
        listed = parse_cells(made.meta.cells_csv, "the list").cells
        self.hints = [CellHint(c.pci, c.nprs, self.cells[c.pci]["site"]) for c in listed]

    def with_samples(self, iq, **meta):
        changed = Capture.of(iq.astype("c8"), self.capture.sample_rate_hz, 806.2e6)
        return replace(changed, meta=replace(changed.meta, **meta))

    def errors_m(self, reception):
        """Each heard cell's range error. An invented cell raises KeyError."""
        return {
            cell.pci: wrapped_s(cell.toa_s - self.cells[cell.pci]["toa_s"]) * LIGHT_M_S
            for cell in reception.cells
        }

    def worst_difference_m(self, reception):
        """The largest error of a difference, which is infinite unless every cell was heard."""
        errors = self.errors_m(reception)
        return np.ptp(list(errors.values())) if errors.keys() == self.cells.keys() else np.inf


def wrapped_s(time_s):
    return (time_s + 0.005) % 0.01 - 0.005


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(2 * count, np.float32).view("c8")


def shifted(iq, hz, rate_hz=1.92e6):
    return iq * np.exp(2j * np.pi * hz / rate_hz * np.arange(len(iq)))


def with_tone(iq, level_db, hz, hz_per_s=0.0, wobble_hz=0.0):
    """`iq` at 1.92 MS/s and a tone, whose power is against all of `iq`'s."""
    time_s = np.arange(len(iq)) / 1.92e6
    cycles = hz * time_s + hz_per_s / 2 * time_s**2 + wobble_hz / 20 * np.sin(20 * time_s)
    return (iq + np.std(iq) * 10 ** (level_db / 20) * np.exp(2j * np.pi * cycles)).astype("c8")


def clipped(iq, share):
    """As 8-bit samples, with `share` of the I and Q values clipped."""
    values = iq.astype("c8").view("f4")
    codes = np.rint(values * (127.5 / np.quantile(np.abs(values[::7]), 1 - share)))
    return (np.clip(codes, -128, 127) / 128).astype("f4").view("c8")
