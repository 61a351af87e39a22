import numpy as np
import pytest

from fastsae.datasets import payroll


@pytest.fixture(scope="module")
def history():
    return payroll.history(40_000, months=4, start="2024-10")


def test_units_are_born_and_die_and_keep_their_earnings(history):
    october, november = (history.table(t).set_index("establishment") for t in range(2))
    both = october.index.intersection(november.index)
    assert len(october) == 40_000
    assert len(november) - len(both) == pytest.approx(400, abs=20)
    assert len(october) - len(both) == pytest.approx(400, rel=0.2)
    assert 0.9 < october.weekly_earnings[both].corr(november.weekly_earnings[both]) < 0.995


def test_december_pays_bonuses(history):
    monthly = history.monthly_earnings.mean(axis=1)
    assert history.months[2] == "2024-12"
    assert monthly[2] > 1.05 * max(monthly[1], monthly[3])


def test_a_twelfth_of_the_sample_rotates_and_the_largest_units_stay(history):
    sample = history.sample(3000)
    october, november = (sample[sample.month == month] for month in history.months[:2])
    assert len(october) == 3000
    assert november.weight.sum() == pytest.approx(len(history.alive(1)))
    assert november.establishment[november.weight > 2].isin(october.establishment).mean() == pytest.approx(
        0.91, abs=0.02
    )
    assert np.all(sample.weight[sample.size_class == "take-all"] == 1)


def test_a_single_month_has_a_sample_of_the_size_asked_for():
    sample = payroll.sample(payroll.population(20_000), 1500)
    assert len(sample) == 1500
    assert sample.weight.sum() == pytest.approx(20_000)
