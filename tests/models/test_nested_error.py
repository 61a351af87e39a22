import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastsae as fs
from tests.helpers import MADE, answers, assert_close, draw_sample, public, small_survey
from tests.models import nested_error_twin as twin

ESTIMATORS = ["eblup", "you_rao", "prasad_rao"]
METHODS = ["reml", "ml", "moments", "aml", "areml"]
each_estimator = pytest.mark.parametrize("estimator", ESTIMATORS)


def fit(sample, register, estimator="eblup", formula="y ~ x", **arguments):
    arguments = dict(domain="domain", weight="w", size="size", estimator=estimator) | arguments
    return fs.nested_error(formula, sample, register, **arguments)


def survey(seed=0, **arguments):
    """A small survey whose weights vary within domains."""
    register, sample = small_survey(seed, **dict(per_stratum=15) | arguments)
    return register, sample.assign(w=sample.w * np.random.default_rng(seed).lognormal(0, 0.5, len(sample)))


def check_twin(sample, register, estimator, method="reml", covariates=("x",)):
    found = fit(sample, register, estimator, f"y ~ {' + '.join(covariates)}", method=method)
    estimate, mse, beta, covariance, area, unit = twin.nested_error(sample, register, estimator, method, covariates)
    assert_close(found.parameters[["area_variance", "unit_variance"]].iloc[0], [area, unit], 1e-8)
    assert_close(found.coefficients.estimate, beta, 1e-8)
    assert_close(found.coefficients.std_error**2, np.diag(covariance), 1e-8)
    assert_close(found.estimates.estimate, estimate)
    assert_close(found.estimates.mse, mse, 1e-7)
    assert_close(
        found.parameters.log_likelihood, [twin.likelihood(*twin.arrays(sample, covariates), area, unit, method)[0]]
    )
    return found


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_lme4(method):
    expected = answers(MADE / "sample.expected.json")["nested_error"][method]
    tables = MADE / "sample.csv", MADE / "register.csv"
    found = fs.nested_error("awe ~ ame", *tables, domain="domain", size="employees", method=method)
    for name in ("area_variance", "unit_variance"):
        assert_close(found.parameters[name], [expected[name]], 1e-5)
    assert_close(found.coefficients.estimate, expected["beta"], 1e-5)
    assert_close(found.estimates.set_index("domain").area_effect[expected["domain"]], expected["area_effect"], 1e-5)


def test_r_sae_on_corn():
    expected = answers(public("corn.expected.json"))
    totals = fs.Totals.from_means(public("corn_counties.csv"), domain="county", size="segments")
    arguments = dict(domain="county", mse="bootstrap", replicates=4000, rng=0)
    found = fs.nested_error("corn ~ corn_pixels + soy_pixels", public("corn_sample.csv"), totals, **arguments)
    for name in ("area_variance", "unit_variance"):
        assert_close(found.parameters[name], [expected[name]], 1e-4)
    assert_close(found.coefficients.estimate, expected["beta"], 1e-4)
    assert_close(found.estimates.estimate, expected["estimate"], 1e-4)
    assert_close(found.estimates.mse, expected["bootstrap_mse"], 0.15)


@pytest.mark.filterwarnings("ignore::fastsae.ConvergenceWarning")
@each_estimator
@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=4)
@given(seed=st.integers(0, 1000), covariates=st.sampled_from([("x",), ("x", "psu")]))
def test_agrees_with_the_twin(estimator, method, seed, covariates):
    register, sample = survey(seed, domains=16)
    check_twin(sample, register, estimator, method, covariates)


def calibrated(sample, register, to_x):
    """Weights that reproduce each domain's size, and with `to_x` the total of x too."""
    x, _, e, z = twin.arrays(sample)
    known = register.groupby("domain")["size"].sum().to_numpy()
    w = sample.w.to_numpy() * (z @ (known / (z.T @ (sample.w * e))))
    if to_x:
        z, known = np.column_stack([z, x[:, 1]]), np.append(known, register["size"] @ register.x)
        w = w * (1 + z @ np.linalg.solve(z.T @ ((w * e)[:, None] * z), known - z.T @ (w * e)))
    return sample.assign(w=w)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("to_x", [False, True])
def test_you_rao_benchmarks_itself_and_prasad_rao_does_not(method, to_x):
    register, sample = survey(1, domains=6, per_stratum=40)
    sample = calibrated(sample, register, to_x)
    found = {name: fit(sample, register, name, method=method, statistic="total") for name in ESTIMATORS[1:]}
    (x, y, e, _), known = twin.arrays(sample), twin.arrays(register)[0].T @ register["size"]
    greg = fs.greg("y ~ x", sample, register, domain="domain", design=fs.Design("w"), size="size", statistic="total")
    missed = {}
    for name, result in found.items():
        beta = result.coefficients.estimate.to_numpy()
        target = greg.estimates.estimate.sum() if to_x else known @ beta + (sample.w * e) @ (y - x @ beta)
        missed[name] = abs(result.estimates.estimate.sum() / target - 1)
    assert missed["you_rao"] < 1e-10
    assert missed["prasad_rao"] > 1e-6


@each_estimator
def test_domains_with_no_unit_one_unit_of_weight_12_and_every_unit(estimator):
    register, sample = survey()
    for table in (register, sample):
        table.loc[table.unit.isin(sample.unit[:2]), "domain"] = 100
    rest = register.unit[~register.unit.isin(sample.unit)]
    register.loc[register.unit.isin([sample.unit[2], *rest[:11]]), "domain"] = 101
    sample.loc[2, ["domain", "w"]] = 101, 12.0
    register.loc[register.unit.isin(rest[11:15]), "domain"] = 102
    result = check_twin(sample, register, estimator)
    found, (area, unit) = result.estimates.set_index("domain").loc[100:], result.parameters.iloc[0, :2]
    assert found.source.tolist() == ["census", "model", "synthetic"]
    assert found.n.tolist() == [2, 1, 0]
    assert_close(found.estimate[100], np.average(sample.y[:2], weights=sample["size"][:2]))
    assert_close(found.shrinkage, [1, area / (area + unit / sample["size"][2]), 0])
    assert_close(found.direct[101], sample.y[2])
    assert found.estimate[102] == found.synthetic[102]
    drawn = fit(sample, register, estimator, mse="bootstrap", replicates=50, rng=0).estimates.set_index("domain")
    assert found.mse[100] == drawn.mse[100] == 0 < drawn.mse[101]


@each_estimator
@pytest.mark.parametrize("method", ["reml", "moments", "areml"])
def test_a_covariate_that_is_constant_within_domains(estimator, method):
    register, sample = (t.assign(level=np.sin(t.domain) + 0.1) for t in survey(3))
    check_twin(sample, register, estimator, method, ("x", "level"))


@each_estimator
@pytest.mark.parametrize("method", ["reml", "ml", "moments"])
def test_an_area_variance_of_zero(estimator, method):
    register, sample = survey()
    noise = sample.y - 3 * sample.x
    means = (noise * sample["size"]).groupby(sample.domain).sum() / sample.groupby("domain")["size"].sum()
    sample["y"] -= sample.domain.map(means) - 20
    with pytest.warns(fs.ConvergenceWarning, match="estimated at zero.*areml"):
        found = check_twin(sample, register, estimator, method)
    assert found.parameters.area_variance[0] == 0
    assert (found.estimates.shrinkage == 0).all()
    assert (found.estimates.mse > 0).all()
    assert fit(sample, register, estimator, method="areml").parameters.area_variance[0] > 0


@each_estimator
def test_a_sample_that_is_most_of_the_population(estimator):
    register, _ = small_survey(units=100, strata=1, domains=8)
    sample = draw_sample(register, 90, np.random.default_rng(0))
    found = check_twin(sample, register, estimator).estimates
    truth = (register.y * register["size"]).groupby(register.domain).sum() / register.groupby("domain")["size"].sum()
    assert ((found.lower - 1e-9 <= truth.to_numpy()) & (truth.to_numpy() <= found.upper + 1e-9)).mean() >= 7 / 8
    if estimator == "eblup":  # the pseudo-EBLUPs shrink the observed values too, and their MSE says so
        assert found.mse.mean() < 0.4 * fit(sample, pd.concat([register] * 100)).estimates.mse.mean()


@pytest.mark.filterwarnings("ignore::fastsae.ConvergenceWarning")
@each_estimator
def test_domains_that_cross_model_groups_add_up(estimator):
    register, sample = survey(crossed=True, groups=2, per_stratum=40)
    found = fit(sample, register, estimator, model_group="group", statistic="total")
    parts = [
        fit(sample[sample.group == g], register[register.group == g], estimator, statistic="total") for g in (0, 1)
    ]
    added = pd.concat([part.estimates for part in parts]).groupby("domain")[["estimate", "mse", "synthetic", "n"]].sum()
    assert_close(found.estimates[list(added)], added)
    assert_close(found.parameters.drop(columns="group"), pd.concat([part.parameters for part in parts]))
    mean = fit(sample, register, estimator, model_group="group").estimates
    weight = sample["size"] * (1 if estimator == "eblup" else sample.w)
    assert_close(mean.direct, (weight * sample.y).groupby(sample.domain).sum() / weight.groupby(sample.domain).sum())
    assert_close(mean.estimate * register.groupby("domain")["size"].sum().to_numpy(), found.estimates.estimate)


@each_estimator
def test_a_thin_group_borrows_with_a_warning(estimator):
    register, sample = (t.assign(group=(t.domain == 3) * 9) for t in survey())
    register.loc[len(register)] = register.iloc[0].to_dict() | dict(domain=50, group=10)
    with pytest.warns(fs.DataWarning, match="model group group=9.*group=10"):
        found = fit(sample, register, estimator, model_group="group")
    pooled = fit(sample, register, estimator)
    assert found.parameters.borrowed.tolist() == [False, True, True]
    assert_close(found.parameters.iloc[1, 1:4], pooled.parameters.iloc[0, :3])
    assert_close(*(each.estimates.set_index("domain").loc[[3, 50], ["estimate", "mse"]] for each in (found, pooled)))


@pytest.mark.filterwarnings("ignore::fastsae.ConvergenceWarning")
def test_prasad_rao_borrows_where_it_has_too_few_means():
    register, sample = (t.assign(group=t.domain < 2) for t in survey(per_stratum=40))
    assert not fit(sample, register, "you_rao", model_group="group").parameters.borrowed.any()
    with pytest.warns(fs.DataWarning, match="group=True"):
        assert fit(sample, register, "prasad_rao", model_group="group").parameters.borrowed[1]


@each_estimator
@pytest.mark.parametrize("unit", [1e-7, 1e11])
def test_row_order_and_unit_of_measurement(estimator, unit):
    register, sample = survey()
    expected = fit(sample, register, estimator).estimates
    register, sample = (
        t.sample(frac=1, random_state=0).assign(x=lambda t: (t.x + 1e4) / unit, y=lambda t: (t.y + 1e4) * unit)
        for t in (
            register.assign(size=register["size"] * unit),
            sample.assign(size=sample["size"] * unit, w=sample.w * 7),
        )
    )
    found = fit(sample, register, estimator).estimates
    assert_close(found.estimate / unit - 1e4, expected.estimate)
    assert_close(found.mse, expected.mse * unit**2, 1e-8)


@each_estimator
def test_without_an_intercept(estimator):
    register, sample = (t.assign(one=1.0) for t in survey())
    found, expected = (fit(sample, register, estimator, formula) for formula in ("y ~ 0 + x + one", "y ~ x"))
    assert_close(found.estimates[["estimate", "mse"]], expected.estimates[["estimate", "mse"]], 1e-8)


@each_estimator
def test_sizes_and_weights_of_zero(estimator):
    register, sample = survey()
    for table in (register, sample):
        table.loc[table.unit == sample.unit[0], "size"] = 0
    found = fit(sample, register, estimator)
    assert_close(found.estimates.estimate, fit(sample[1:], register, estimator).estimates.estimate)
    assert found.residuals.residual.isna().tolist() == [True] + [False] * (len(sample) - 1)
    register.loc[len(register)] = register.iloc[0].to_dict() | dict(domain=99, size=0)
    sample.loc[sample.domain == 3, "w"] = 0
    for mse in ("analytic", "bootstrap"):
        with pytest.warns(fs.DataWarning, match="No mean for domain domain=99"):
            found = fit(sample, register, estimator, mse=mse, replicates=20, rng=0).estimates.set_index("domain")
        assert found.source[[3, 99]].tolist() == ["model" if estimator == "eblup" else "synthetic", "none"]
        assert (found.mse.drop(99) > 0).all()


@each_estimator
@pytest.mark.parametrize("method", ["reml", "moments", "areml"])
@pytest.mark.parametrize("slope", [0, 3])
def test_data_without_noise(estimator, method, slope):
    register, sample = (t.assign(y=0.1 + slope * t.x) for t in survey())
    arguments = dict(method=method, mse="bootstrap", replicates=10, rng=0)

    def truth():
        return (register.y * register["size"]).groupby(register.domain).sum() / register.groupby("domain")["size"].sum()

    with pytest.warns(fs.DataWarning, match="fits exactly"):
        found = fit(sample, register, estimator, **arguments).estimates
    assert_close(found.estimate, truth())
    assert (found.mse < 1e-20).all()
    if estimator != "prasad_rao":  # whose β, from the means alone, cannot tell the effects from the slope
        register, sample = (t.assign(y=t.y + np.sin(t.domain)) for t in (register, sample))
        found = fit(sample, register, estimator, **arguments).estimates
        assert_close(found.estimate[found.n > 0], truth()[found.n > 0], 1e-7)


def test_residuals_of_units_and_domains():
    register, sample = survey()
    sample.index += 100
    found, expected = fit(sample, register), sample.copy()
    sample.loc[:, "y"] = 0.0
    (x, y, e, z), (area, unit) = twin.arrays(expected), found.parameters.iloc[0, :2]
    r = y - x @ found.coefficients.estimate.to_numpy()
    effect = area * z.T @ np.linalg.solve(area * z @ z.T + np.diag(unit / e), r)
    assert found.residuals.domain.equals(expected.domain)
    assert_close(found.residuals.fitted, y - r + z @ effect)
    assert_close(found.residuals.residual, (r - z @ effect) * np.sqrt(e / unit), 1e-8)
    sampled = found.estimates[found.estimates.n > 0]
    assert_close(sampled.residual, z.T @ (e * r) / (z.T @ e) / np.sqrt(area + unit / (z.T @ e)), 1e-8)


def test_results_are_frozen_printable_and_picklable():
    register, sample = survey()
    totals = fs.Totals.from_register(register, domain="domain", covariates="x", size="size")
    result = fit(sample, totals, "you_rao")
    with pytest.raises(AttributeError):
        result.estimates = None
    again = pickle.loads(pickle.dumps(result))
    for name in ("estimates", "coefficients", "parameters", "residuals"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(fit(sample, register, "you_rao"), name))
    assert repr(again).startswith("Nested-error You-Rao (reml) mean of y: 12 rows")
    assert list(result.estimates)[:8] == ["domain", "estimate", "mse", "cv", "lower", "upper", "n", "source"]


@each_estimator
def test_a_sample_larger_than_its_register_is_reported(estimator):
    register, sample = survey()
    register.loc[register.domain == 3, "size"] *= 1e-3
    with pytest.warns(fs.DataWarning, match="more than the register's in domain=3"):
        assert (fit(sample, register, estimator).estimates.mse > 0).all()


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda s: s, dict(estimator="you_rao", weight=None), "give weight the name"),
        (lambda s: s, dict(estimator="yourao"), "Did you mean 'you_rao'"),
        (lambda s: s.assign(w=0), dict(estimator="you_rao"), "'w' is zero in every row"),
        (lambda s: s.assign(w=-s.w), dict(estimator="you_rao"), "'w' is negative"),
        (lambda s: s.assign(w=s.index == 0), dict(estimator="you_rao"), "collinear over the units that have weight"),
        (lambda s: s.assign(x=0.1), {}, "'x' does not vary"),
        (lambda s: s.assign(size=0), {}, "at least 3 sampled units, and there are 0"),
        (lambda s: s.drop_duplicates("domain"), {}, "too few domains have more than one sampled unit"),
        (lambda s: s[s.domain == s.domain.mode()[0]], {}, "1 sampled domains are too few"),
        (lambda s: s[s.domain < 3], dict(method="areml"), "too few to estimate the area variance by areml"),
        (
            lambda s: s.assign(w=1, size=1, x=s.x - s.groupby("domain").x.transform("mean")),
            dict(estimator="prasad_rao"),
            "'x' does not vary over the sampled domains",
        ),
    ],
)
def test_bad_input(change, arguments, message):
    register, sample = survey()
    with pytest.raises(fs.DataError, match=message):
        fit(change(sample), register, **arguments)
