import numpy as np
import pytest

from otdoa_app.nbiot.grid import modulate
from otdoa_app.nbiot.nprs import NprsFormat, nprs
from otdoa_app.receiver.doppler import Doppler
from otdoa_app.receiver.nprs.formats import Variant, Witness, correlations
from otdoa_app.receiver.resource_grid import Lock, ResourceGrid

VARIANTS = [
    Variant(NprsFormat(info, type2), 61 * type2)
    for info in (None, 0, 42, 114, 174)
    for type2 in (False, True)
]


@pytest.mark.parametrize("sent", VARIANTS)
def test_each_format_matches_the_standard_s_values_and_no_other_s(sent):
    count = np.arange(60)
    values = nprs(700, sent.form, count % 10, sent.sfn + count // 10)
    grid = ResourceGrid(modulate(values.to_grid()), Lock(0.0, 0.0))
    witness = Witness(700, 0.0, Doppler(), weak=False)
    found = np.abs(correlations(grid, witness, VARIANTS, count).mean(axis=1))
    assert VARIANTS[found.argmax()] == sent
    assert found.max() ** 2 == pytest.approx(20 if sent.form.sequence_info is None else 8, rel=1e-3)
