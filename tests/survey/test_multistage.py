import numpy as np
import pytest

from fastsae.data.errors import Fault
from fastsae.survey.multistage import Multistage
from tests.helpers import assert_close

RNG = np.random.default_rng(0)
HOME_PSU = np.arange(10).repeat([60, 8, 10, 12, 9, 8, 10, 14, 16, 12])
HOUSEHOLD = RNG.permutation(np.arange(len(HOME_PSU)).repeat(RNG.integers(1, 4, len(HOME_PSU))))
PSU = HOME_PSU[HOUSEHOLD]
STRATUM = PSU // 5
SIZES, FRACTION = np.array([3, 2]), np.array([0.2, 0.1])


def test_everybody_is_drawn_at_the_stratum_rate():
    design, rng = Multistage.of(STRATUM, PSU, HOUSEHOLD, SIZES, FRACTION), np.random.default_rng(1)
    assert design.probability[0] == 1
    times, pairs, samples = np.zeros(len(PSU)), set(), 1500
    for _ in range(samples):
        draw = design.draw(rng)
        times[draw.rows] += 1
        pairs.add(tuple(np.unique(PSU[draw.rows])[3:]))
        assert np.diff(draw.sampling.stratum_starts).tolist() == [3, 2]
    rate = FRACTION[STRATUM]
    assert np.abs((times / samples - rate) / np.sqrt(rate * (1 - rate) / samples)).max() < 4
    assert len(pairs) == 10
    assert_close(draw.design_weight, 1 / rate[draw.rows])
    assert_close(draw.psu_weight, 1 / design.probability[PSU[draw.rows]])
    assert sorted(draw.rows) == np.flatnonzero(np.isin(HOUSEHOLD, HOUSEHOLD[draw.rows])).tolist()


def test_weights_are_raked_twice():
    classes = [RNG.integers(2, size=len(PSU)) for _ in range(2)]
    draw = Multistage.of(STRATUM, PSU, HOUSEHOLD, SIZES, FRACTION, classes=classes).draw(np.random.default_rng(2))
    weight = draw.design_weight
    for codes in classes * 2:
        weight = weight * (np.bincount(codes) / np.bincount(codes[draw.rows], weight))[codes[draw.rows]]
    assert_close(draw.sampling.weight, weight)


def test_more_psus_than_a_stratum_has():
    with pytest.raises(Fault, match="stratum 1 needs"):
        Multistage.of(STRATUM, PSU, HOUSEHOLD, np.array([2, 6]), FRACTION)
