import numpy as np
import pytest

from fastsae.survey.rotation import Rotation
from tests.survey.rotating import World


def test_each_period_has_its_size_from_living_units():
    world = World()
    for t, rows in enumerate(world.rotation.draw(np.random.default_rng(0))):
        assert world.alive[t, rows].all()
        assert len(set(rows)) == len(rows)
        assert np.bincount(world.stratum[rows]).tolist() == [60, 60, 60, world.alive[t, :20].sum()]
        assert world.rotation.sampling(t, rows).weight.sum() == pytest.approx(world.alive[t].sum())


@pytest.mark.parametrize("size", [3, 48])
def test_a_twelfth_is_replaced_each_period_even_in_a_small_stratum(size):
    everyone = np.zeros(1000, np.intp)
    rotation = Rotation.of(everyone, everyone, everyone + 99, 13, np.array([size]), 1 / 12)
    rng = np.random.default_rng(1)
    kept = [[len(np.intersect1d(s[0], each)) for each in s] for s in (rotation.draw(rng) for _ in range(200))]
    np.testing.assert_allclose(np.mean(kept, axis=0) / size, 1 - np.arange(13) / 12, atol=0.04)


@pytest.mark.parametrize("dead", [10, 54])
def test_every_living_unit_has_the_same_chance(dead):
    """With 54 of 60 dead, the first stretch of the ring often holds too few living units."""
    unit = np.arange(60)
    birth, death = (unit >= 58).astype(np.intp), np.where(unit < dead, 1, 9)
    rotation = Rotation.of(unit * 0, birth, death, 3, np.array([2]), 0.5)
    rng, draws = np.random.default_rng(2), 1500
    counts = np.sum([[np.bincount(rows, minlength=60) for rows in rotation.draw(rng)] for _ in range(draws)], axis=0)
    for t, count in enumerate(counts):
        alive = (birth <= t) & (t < death)
        chance = 2 / alive.sum()
        assert not count[~alive].any()
        assert np.abs(count[alive] - draws * chance).max() < 4 * np.sqrt(draws * chance * (1 - chance))
