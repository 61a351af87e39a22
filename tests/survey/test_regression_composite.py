import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fastsae as fs
from fastsae.survey.greg import greg_arrays
from fastsae.survey.regression_composite_fit import regression_composite_arrays
from tests.helpers import assert_close
from tests.survey.rotating import World

DESIGN = fs.Design("w", "stratum", stratum_size="N")
KEYS = dict(domain="domain", design=DESIGN, size="size", model_group="group")


def composite(register, sample, **options):
    return fs.regression_composite("y ~ x", sample, register, **KEYS | dict(time="month", id="unit") | options)


def twin(register, sample, alpha):
    """Means (domains, periods), by calibrating the weights of each model group to x and z, one domain at a time."""
    found, last, months = [], None, sorted(set(sample.month))
    for t, month in enumerate(months):
        now, people = (each[each.month == month].set_index("unit") for each in (sample, register))
        now = now.assign(one=1.0, we=now.w * now["size"], z=0.0)
        totals = people.assign(one=people["size"], x=people["size"] * people.x).groupby("domain")[["one", "x"]].sum()
        for i in totals.index if t else ():
            old, new = last[last.domain == i], now[now.domain == i]
            both, dead = old.index.intersection(new.index), old.index.difference(people.index)
            restated = old.we.copy()
            restated[dead] = 0
            restated[both] += (old.w * new["size"] - old.we)[both] * old.we.drop(dead).sum() / old.we[both].sum()
            born = new.index.difference(register.unit[register.month == months[t - 1]])
            centred = old.y - np.average(old.y, weights=old.we)
            mean = found[-1][i] + restated @ centred / max(restated.sum(), totals.one[i] - new.we[born].sum())
            overlap = new.we[both].sum() / new.we.drop(born).sum()
            z1 = old.y.reindex(new.index).fillna(mean)
            z2 = new.y + ((old.y - new.y) / overlap).reindex(new.index).fillna(0)
            z2[born] = mean
            now.loc[new.index, "z"] = (1 - alpha) * z1 + alpha * z2
            totals.loc[i, "z"] = mean * totals.one[i]
        means = {}
        for _, part in now.groupby("group"):
            x = part[totals.columns].to_numpy()
            for i in set(part.domain):
                own = (part.we * (part.domain == i)).to_numpy()
                calibrated = own + part.we * (
                    x @ np.linalg.solve(x.T * part.we.to_numpy() @ x, totals.loc[i] - own @ x)
                )
                means[i] = calibrated @ part.y / totals.one[i]
        found.append(pd.Series(means).sort_index())
        last = now
    return np.array(found).T


@pytest.mark.parametrize("alpha", [0, 2 / 3, 1])
def test_agrees_with_calibration(alpha):
    register, sample = World(domains=6).tables()
    result = composite(register, sample, alpha=alpha)
    expected = twin(register, sample, alpha)
    assert result.estimates[["domain", "month"]].equals(
        register[["domain", "month"]].drop_duplicates().sort_values(["domain", "month"], ignore_index=True)
    )
    assert_close(result.estimates.estimate, expected.ravel())
    assert_close(result.changes.estimate, np.diff(expected).ravel(), 1e-7)


def test_the_first_period_is_the_greg():
    register, sample = World().tables()
    first = composite(register, sample).estimates.query("month == '2024-01'")
    greg = fs.greg("y ~ x", *(each[each.month == "2024-01"] for each in (sample, register)), **KEYS).estimates
    assert_close(first[["estimate", "variance", "n"]], greg[["estimate", "variance", "n"]])


def repeated(world, replicates, change=lambda wave: wave):
    rng, found = np.random.default_rng(1), []
    for _ in range(replicates):
        waves = world.waves(rng)
        fits = regression_composite_arrays([change(wave) for wave in waves])
        greg = [greg_arrays(wave.units, wave.cells, wave.sampling).estimates.estimate for wave in waves]
        errors = [fit.estimates.estimate for fit in fits] - world.truth, greg - world.truth
        own = [fit.fit.estimates.variance for fit in fits]
        found.append([*errors, [fit.estimates.variance for fit in fits], [fit.change_variance for fit in fits], own])
    return np.array(found).swapaxes(0, 1)


def test_variances_allow_for_the_random_control_and_changes_beat_the_greg():
    """The variance is a first-order one: with 60 units a domain and 4% turnover it is some 7% low by period 3."""
    world = World(units=40_000, domains=30, per_stratum=1000, turnover=0.01)
    error, greg, variance, change_variance, fixed_control = repeated(world, 60)
    change, greg_change = np.diff(error, axis=1), np.diff(greg, axis=1)
    assert variance[:, -1].mean() == pytest.approx(np.mean(error[:, -1] ** 2), rel=0.1)
    assert change_variance[:, 1:].mean() == pytest.approx(np.mean(change**2), rel=0.1)
    assert fixed_control[:, -1].mean() < 0.4 * np.mean(error[:, -1] ** 2)
    assert np.mean(change**2) < 0.7 * np.mean(greg_change**2)


def test_births_and_deaths_give_no_bias_unless_they_are_taken_as_rotation():
    def unaware(wave):
        nobody = np.zeros_like(wave.links.born)
        return replace(wave, links=replace(wave.links, born=nobody, dying=nobody))

    world = World(units=20_000, domains=4, per_stratum=1500, turnover=0.06)
    bias, naive = (repeated(world, 15, *how)[0][:, -1].mean() for how in ((), (unaware,)))
    assert abs(bias) < 0.08 < 0.4 < abs(naive)


def test_row_order_units_and_spelling_do_not_matter():
    register, sample = World().tables(months=[9, 10, 11])
    expected = composite(register, sample)
    rng = np.random.default_rng(0)
    register, sample = (each.iloc[rng.permutation(len(each))] for each in (register, sample))
    register = register.assign(month=202400 + register.month, unit=register.unit.astype(str))
    sample = sample.assign(month=[f"2024-{month}" for month in sample.month], y=sample.y * 1e6)
    found = composite(register, sample, workers=1)
    assert found.estimates.month[:3].tolist() == [202409, 202410, 202411]
    for table in ("estimates", "changes"):
        assert_close(getattr(found, table).estimate, 1e6 * getattr(expected, table).estimate, 1e-7)
        assert_close(getattr(found, table).variance, 1e12 * getattr(expected, table).variance, 1e-7)


def test_totals_are_means_times_sizes_and_results_pickle():
    register, sample = World().tables()
    means, totals = (composite(register, sample, statistic=each) for each in ("mean", "total"))
    size = register.groupby(["domain", "month"])["size"].sum().to_numpy()
    assert_close(totals.estimates.estimate, means.estimates.estimate * size)
    assert_close(totals.estimates.variance, means.estimates.variance * size**2)
    assert "(previous period)" in repr(pickle.loads(pickle.dumps(totals)))


def test_one_register_serves_all_periods():
    register, sample = World(turnover=0).tables()
    fixed = register[register.month == "2024-01"].drop(columns="month")
    repeats = pd.concat([fixed.assign(month=month) for month in set(sample.month)])
    pd.testing.assert_frame_equal(composite(fixed, sample).changes, composite(repeats, sample).changes)


def test_a_census_is_exact():
    world = World(units=200, per_stratum=200)
    result = composite(*world.tables())
    assert_close(result.estimates.estimate, world.truth.T.ravel())
    assert set(result.changes.source) == {"census"}
    assert not result.changes.variance.any()


def test_domains_that_cut_across_model_groups_add_up():
    register, sample = (each.assign(group=each.unit % 2) for each in World(domains=4).tables())
    whole = composite(register, sample, statistic="total").estimates
    parts = composite(register, sample, statistic="total", domain=["domain", "group"]).estimates
    assert_close(whole[["estimate", "variance"]], parts.groupby(["domain", "month"])[["estimate", "variance"]].sum())


def test_a_new_domain_and_an_unsampled_one_get_their_greg_and_a_reason():
    register, sample = (each[(each.domain != 0) | (each.month > "2024-01")] for each in World().tables())
    thin = sample[(sample.domain != 1) | (sample.month != "2024-02")]
    with pytest.warns(fs.DataWarning, match="In month=2024-01: No mean for domain domain=0"):
        result = composite(register, thin)
    assert result.estimates.source[:6].tolist() == ["none", "direct", "direct", "direct", "synthetic", "direct"]
    assert result.changes.source[:4].tolist() == ["none", "direct", "synthetic", "synthetic"]
    assert np.isfinite(result.estimates[["estimate", "variance"]][1:]).all(axis=None)
    tables = (each[each.month == "2024-02"] for each in (thin, register))
    assert_close(result.estimates.estimate[[1, 4]], fs.greg("y ~ x", *tables, **KEYS).estimates.estimate[:2])
    assert result.changes.reliable[:4].tolist() == [False, True, False, False]


def test_no_change_is_given_across_a_skipped_month():
    register, sample = World().tables(months=["2024-01", "2024-02", "2024-04"])
    with pytest.warns(fs.DataWarning, match="skipped before month=2024-04"):
        changes = composite(register, sample).changes
    assert changes.source[:2].tolist() == ["direct", "none"]
    assert changes.estimate.isna().tolist() == [False, True] * 12


def test_without_common_units_the_estimates_are_gregs():
    register, sample = World(periods=2, rate=1, turnover=0).tables()
    sample = sample[sample.stratum < 3]
    with pytest.warns(fs.DataWarning, match="In month=2024-02: No sampled unit was in the sample of the period before"):
        result = composite(register, sample)
    assert_close(result.changes.variance, result.estimates.groupby("domain").variance.sum())


def test_a_register_without_ids_is_warned_of():
    register, sample = World().tables()
    with pytest.warns(fs.DataWarning, match="births and deaths are taken as rotation"):
        composite(register.drop(columns="unit"), sample)


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda s: pd.concat([s, s[:1]]), {}, "more than once.*unit="),
        (lambda s: s.assign(unit=s.unit + 10**6), {}, "not in the register: unit=1"),
        (lambda s: s.assign(month=s.month.replace("2024-03", "2024-05")), {}, "period that the register lacks"),
        (lambda s: s.assign(x=s.x.where(s.month != "2024-02", 1.0)), {}, "for month=2024-02: covariate 'x'"),
        (lambda s: s, dict(alpha=1.5), "alpha is 1.5"),
        (lambda s: s, dict(domain=["domain", "month"]), "'month' is the time"),
    ],
)
def test_bad_input_is_named(spoil, options, message):
    register, sample = World().tables()
    with pytest.raises(fs.DataError, match=message):
        composite(register, spoil(sample), **options)


def test_one_period_is_refused():
    register, sample = (each[each.month == "2024-01"] for each in World().tables())
    with pytest.raises(fs.DataError, match="needs two periods or more"):
        composite(register, sample)
