"""The standard's signals against other people's transmitters."""

import numpy as np
import pytest

from otdoa_app.nbiot.grid import demodulate, modulate
from otdoa_app.nbiot.mib import Mib
from otdoa_app.nbiot.npbch import Broadcast, decode_npbch, npbch, npbch_index
from otdoa_app.nbiot.nrs import nrs
from otdoa_app.nbiot.sync import npss, nsss

AMARISOFT = "amari_nid0_sfn514_sib2"


def read(shared, name):
    return np.fromfile(shared / "recordings" / f"signal_nbiot_{name}.bin", np.complex64)


def likeness(a, b):
    return abs(np.vdot(a, b)) / np.linalg.norm(a) / np.linalg.norm(b)


def channel(subframe, pci, port):
    pilot = nrs(pci, port, 0)
    gains = subframe[pilot.index] * pilot.values.conj()
    return np.full((1, 100), gains.mean())


@pytest.mark.parametrize(
    ("name", "pci", "sfns", "ports", "mode", "rotated", "bits"),
    [
        (AMARISOFT, 0, range(512, 520), 1, "standalone", False, "100000000000000011" + "0" * 16),
        ("nid256_r14_sf0", 256, [832], 2, "inband-same-pci", True, "11011100100001100010011"),
        ("nid257_r13_sf0", 257, range(96, 104), 1, "standalone", False, "000100001000001011"),
        ("nid257_r14_sf0", 257, [447], 2, "guardband", True, "01101000100011001001"),
    ],
)
def test_mib_decodes_bit_for_bit(shared, name, pci, sfns, ports, mode, rotated, bits):
    subframe = demodulate(read(shared, name))[0].ravel()
    channels = np.stack([channel(subframe, pci, port) for port in (0, 1)])
    found = decode_npbch(pci, subframe[None, npbch_index(pci)], channels, np.array([0]), None)
    assert found.mib == Mib(bits.ljust(34, "0"), ports)
    assert (found.mib.mode, found.rotated) == (mode, rotated)
    assert found.sfn in sfns
    sent = (npbch(pci, found, np.array([0])).values * channels[:ports]).sum(axis=0)
    assert likeness(sent, subframe[npbch_index(pci)]) > 0.9


def test_sync_signals_and_pilots_match_a_commercial_transmitter(shared):
    samples = read(shared, AMARISOFT)
    grid = demodulate(samples)
    flat = grid.reshape(20, -1)
    # This transmitter inverts the last NPSS symbol.
    assert likeness(flat[5, npss().index[:110]], npss().values[:110]) > 0.999
    assert likeness(flat[9, nsss(0, 514).index], nsss(0, 514).values) > 0.999
    assert likeness(flat[4, nrs(0, 0, 4).index], nrs(0, 0, 4).values) > 0.999
    assert likeness(modulate(grid), samples) > 0.99


def test_noise_never_decodes():
    rng = np.random.default_rng(1)
    for _ in range(20):
        noise = rng.normal(size=(3, 8, 100, 2)).view(complex)[..., 0]
        assert decode_npbch(7, noise[0], noise[1:], np.arange(8), None) is None


def test_frames_across_the_sfn_wrap_give_the_first_frames_number():
    sent = Broadcast(Mib.build("guardband", value_tag=9).later(15), sfn=1021)
    frames = np.arange(12)
    received = npbch(300, sent, frames).values.sum(axis=0)
    assert decode_npbch(300, received, np.ones((2, 12, 100), complex), frames, 1021 % 8) == sent
