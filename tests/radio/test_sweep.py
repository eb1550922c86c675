"""`otdoa sweep`, over the simulated band. scripts/benchmark_sweep.py sweeps all of band 20."""

import csv
import json
import shlex
from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from otdoa_app.cli import console
from otdoa_app.formats.capture import Capture, CaptureMeta
from otdoa_app.pipeline import sweep as pipeline
from otdoa_app.pipeline.sweep import Span, step_centers_hz
from otdoa_app.radio.downconvert import Downconverter
from otdoa_app.radio.drivers import simulated_band, soapy_drivers
from otdoa_app.radio.protocol import Request
from otdoa_app.radio.stepper import Stepper
from otdoa_app.receiver.frontend.baseband import swapped
from otdoa_app.receiver.scan import carrier_offsets_hz
from otdoa_app.simulation.band import Band, band_20
from otdoa_app.simulation.settings import Layout
from tests.radio.helpers import CARRIER_HZ, RATE_HZ, otdoa, tone


@pytest.fixture(autouse=True)
def short_scans(monkeypatch):
    monkeypatch.setattr(pipeline, "_SCAN_S", 0.32)


@pytest.fixture
def one_strong_cell(monkeypatch):
    """The only signal in the band, 55 dB over the noise, at 791.4025 MHz."""
    network = band_20().networks[1]
    site = replace(network.every_site, level_db=(55, 55))
    network = replace(network, layout=Layout(sites=(1, 1)), every_site=site)
    monkeypatch.setattr(simulated_band, "band_20", lambda: Band((network,)))
    monkeypatch.setattr(pipeline, "_SCAN_S", 0.08)
    return network.carrier.freq_hz


def sweep(capsys, *arguments):
    return otdoa(capsys, "sweep", "--device", "sim", "--dwell", 0.04, *arguments)


def test_an_in_band_carrier_is_named_once_and_the_next_command_records_it(capsys, tmp_path):
    sheet, picture = tmp_path / "a.csv", tmp_path / "a.svg"
    # The carrier lies where the two steps meet.
    status, text, err = sweep(
        capsys, "--band", "815.8M-818.1M", "--json", "-o", sheet, "-o", picture
    )
    [carrier] = map(json.loads, text.splitlines())
    assert (status, carrier["status"], carrier["mode"]) == (0, "ok", "inband-same-pci")
    assert (carrier["freq_hz"], carrier["band"], carrier["earfcn"]) == (816_997_500, 20, 6410)
    assert carrier["plmns"] == ["001-03"]
    assert carrier["clock_ppm"] == pytest.approx(61.3, abs=0.5)
    assert carrier["cells"][0]["freq_hz"] == pytest.approx(816_997_500, abs=500)
    rows = list(csv.DictReader(sheet.read_text().splitlines()))
    assert [int(row["pci"]) for row in rows] == [cell["pci"] for cell in carrier["cells"]]
    assert (rows[0]["earfcn"], rows[0]["plmn"]) == ("6410", "001-03")
    assert "816.9975 MHz, in-band" in picture.read_text()

    _, *command = shlex.split(err.splitlines()[-1])
    status, text, _ = otdoa(capsys, *command, "--duration", 0.08, "--out", tmp_path, "--json")
    heard = json.loads(text)
    assert heard["cells"][0]["pci"] in [cell["pci"] for cell in carrier["cells"]]
    assert abs(heard["cells"][0]["offset_hz"]) < 500


def test_a_clock_correction_is_added_to_the_error_that_is_left(
    one_strong_cell, capsys, monkeypatch
):
    # A shorter scan does not measure the clock to the tenth of a ppm that is printed.
    monkeypatch.setattr(pipeline, "_SCAN_S", 0.16)
    status, text, _ = sweep(capsys, "--band", "791.4M-791.5M", "--ppm", -20)
    assert status == 0
    assert "791.4025 MHz  EARFCN 6154 (band 20)  guard band" in text
    assert "clock runs 61.3 ppm fast" in text


def test_lte_alone_gives_no_carrier(capsys):
    status, text, _ = sweep(capsys, "--band", "803M..804M", "--json")
    assert (status, json.loads(text)["status"]) == (1, "no_cell")


@pytest.mark.parametrize("rate_hz", [2.4e6, 1.92e6])
def test_an_alias_is_no_carrier(one_strong_cell, monkeypatch, rate_hz):
    """At the rate of a capture, the alias is there in the second tuning too."""
    model = replace(soapy_drivers.DRIVERS["rtlsdr"], wide_rate_hz=rate_hz)
    monkeypatch.setitem(soapy_drivers.DRIVERS, "rtlsdr", model)
    alias_hz = one_strong_cell + rate_hz
    with closing(
        Stepper("sim", Request(freq_hz=alias_hz, auto_gain=True), lambda: False)
    ) as source:
        assert carrier_offsets_hz(source.glance(alias_hz, 0.04), 100e3)
        found = pipeline.sweep(
            source, [Span(alias_hz - 1e5, alias_hz + 1e5)], 0.04, console.progress
        )
    assert found.carriers == ()


def test_a_mirror_image_is_no_carrier(one_strong_cell):
    center_hz = one_strong_cell + 300e3
    image_hz = center_hz + 300e3
    with closing(Stepper("sim", Request(freq_hz=center_hz, gain_db=20), lambda: False)) as source:
        assert len(carrier_offsets_hz(swapped(source.glance(center_hz, 0.04)), 500e3)) == 1
        span = Span(one_strong_cell - 1e5, image_hz + 1e5)
        found = pipeline.sweep(source, [span], 0.04, console.progress)
    assert [carrier.freq_hz for carrier in found.carriers] == [one_strong_cell]


class Recorded:
    """A HackRF's 80 ms of band 20, off the air, as a radio."""

    name, ppm, rate_hz, width_hz = "recorded", 0.0, 19.2e6, 14.4e6

    def __init__(self, path):
        self._iq = (np.fromfile(path, np.int8) / np.float32(128)).view(np.complex64)

    def check_range(self, center_hz):
        assert center_hz == 796e6

    def glance(self, center_hz, duration_s):
        meta = CaptureMeta(extra={"gain_db": None, "level": "ok"})
        return Capture.of(self._iq, self.rate_hz, center_hz, meta)

    def listen(self, freq_hz, duration_s):
        iq = Downconverter(self.rate_hz, freq_hz - 796e6).convert(self._iq, last=True)
        return Capture.of(iq, RATE_HZ, freq_hz, CaptureMeta(extra={"radio_rate_hz": 2.5e6}))


def test_the_carriers_of_a_real_band_are_found_on_the_raster(shared):
    source = Recorded(shared / "recordings" / "f796_s19.2_bw20_0.08s_hackrf.bin")
    found = pipeline.sweep(source, [Span(790e6, 802e6, (20,))], 0.08, console.progress)
    assert [(c.freq_hz, c.earfcn, c.mode, c.scan.cells[0].pci) for c in found.carriers] == [
        (791_102_500, 6151, "guardband", 360),
        (801_192_500, 6252, "guardband", 300),
    ]
    assert found.clock_ppm == pytest.approx(-8, abs=1)


@pytest.mark.parametrize("reach_hz", [630e3, 810e3, 7.11e6])
def test_the_steps_leave_no_hole_for_any_clock(reach_hz):
    centers_hz = step_centers_hz(Span(791e6, 821e6), reach_hz)
    assert centers_hz[0] - reach_hz < 791e6 * (1 - 100e-6)
    assert centers_hz[-1] + reach_hz > 821e6 * (1 + 100e-6)
    assert all(reach_hz < b - a < 2 * reach_hz for a, b in pairwise(centers_hz))


def test_real_drivers_step_and_are_released(replay, pluto, capsys):
    radio, server = replay(tone(0, amplitude=1.5)), pluto(tone(0))
    for device in (server.device, radio.device):
        band = f"{CARRIER_HZ}-{CARRIER_HZ + 2e6}"
        status, text, err = sweep(capsys, "--device", device, "--band", band, "--dwell", 0.02)
        assert status == 1
        assert "no NB-IoT carrier was heard in 806.2 to 808.2 MHz" in text
    assert "clipped in 2 of 2 steps" in err
    assert radio.is_released()
    assert server.is_released()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", "give --band"),
        ("--band 38", "band 38 is not an FDD band"),
        ("--band 806.2M", "like 20 or 791M-821M"),
        ("--band 791-821", "did you mean 791M"),
        ("--band 1G-90G", "90"),
        ("--band 20 --band 3", "give 24 to 1764 MHz"),
        ("--band 20 --dwell 9", "--dwell 9 s is out of range"),
        ("--band 20 --output a.html", "use .csv .png .svg"),
    ],
)
def test_a_wrong_call_is_refused_before_the_stream_starts(replay, capsys, options, words):
    radio = replay(tone(0))
    status, text, err = otdoa(capsys, "sweep", "--device", radio.device, *options.split())
    assert (status, text) == (2, "")
    assert words in err
    assert "start" not in radio.calls()
