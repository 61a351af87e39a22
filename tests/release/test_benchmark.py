import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastsae as fs
from benchmarks.workloads import payroll
from fastsae.release.benchmark_arrays import Controls, benchmark_arrays
from tests.helpers import assert_close, small_survey

METHODS = ["ratio", "difference", "mse"]


def grid(seed=0, industries=6, provinces=4):
    """Estimates, with the `truth` from which controls that agree can be made."""
    rng = np.random.default_rng(seed)
    industry, province = np.indices((industries, provinces)).reshape(2, -1)
    m = len(industry)
    table = pd.DataFrame(dict(industry=industry, province=province, sector=industry // 3, size=rng.lognormal(2, 1, m)))
    table["estimate"], table["mse"] = rng.uniform(50, 150, m), rng.uniform(1, 30, m)
    return table.assign(truth=table.estimate * rng.uniform(0.95, 1.1, m), source="model")


def summed(table, by, column="truth", size=None):
    weight = table[size] if size else 1.0
    sums = table.assign(top=table[column] * weight, bottom=weight, all=0).groupby(by or "all")[["top", "bottom"]].sum()
    return (sums.top / (sums.bottom if size else 1)).rename("estimate").reset_index(drop=not by)


def controls_of(table, levels, size=None):
    return [pd.DataFrame(summed(table, by, size=size)) for by in levels]


def assert_met(found, controls, levels, size=None, rtol=1e-10):
    for control, by in zip(controls, levels, strict=True):
        assert_close(pd.DataFrame(summed(found, by, "estimate", size)).estimate, control.estimate, rtol)


def twin(table, controls, levels, size, method):
    theta, weight = table.estimate.to_numpy(), table[size].to_numpy() if size else np.ones(len(table))
    rows = [(by, row) for control, by in zip(controls, levels, strict=True) for _, row in control.iterrows()]
    w = np.array([(table[by] == row[by]).all(axis=1) * weight for by, row in rows]).T
    w = w / w.sum(axis=0) if size else w
    omega = dict(ratio=theta / weight, difference=1 / weight, mse=table.mse.to_numpy())[method]
    omega = np.diag(omega * (table.source != "census"))
    gap = np.array([row.estimate for _, row in rows]) - w.T @ theta
    return theta + omega @ w @ np.linalg.pinv(w.T @ omega @ w, 1e-12) @ gap


LEVELS = [[["province"]], [["industry"], ["province"]], [[], ["sector"], ["industry"], ["sector", "province"]]]


@pytest.mark.parametrize("method", METHODS)
@given(seed=st.integers(0, 1000), levels=st.sampled_from(LEVELS), size=st.sampled_from([None, "size"]))
def test_agrees_with_the_dense_formula(method, seed, levels, size):
    table = grid(seed)
    table.loc[3, ["source", "truth"]] = "census", table.estimate[3]
    controls, before = controls_of(table, levels, size), table.copy()
    found = fs.benchmark(table, controls, size=size, method=method)
    assert_close(found.estimate, twin(table, controls, levels, size, method))
    assert_met(found, controls, levels, size, 1e-13)
    assert found.adjustment[3] == 0
    assert_close(found.estimate - found.adjustment, table.estimate)
    assert_close(found.mse, table.mse + found.adjustment**2)
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize("method", METHODS)
def test_payroll_meets_industry_and_province_without_a_dense_matrix(method):
    population, sample = payroll(200_000)
    domain, levels = ["industry", "province"], [["industry"], ["province"]]
    cells = pd.MultiIndex.from_product([range(300), range(13)], names=domain).to_frame(index=False)
    population = pd.concat([population, cells.assign(employees=1.0, ame=3000.0)])
    totals = fs.Totals.from_register(population, domain=domain, covariates="ame", size="employees")
    arguments = dict(design=fs.Design("weight", "stratum"), size="employees")
    table = fs.greg("awe ~ ame", sample, totals, domain=domain, estimator="projection", **arguments).estimates
    controls = [fs.greg("awe ~ ame", sample, totals, domain=by, **arguments).estimates for by in levels]
    fs.benchmark(grid(), controls_of(grid(), levels))  # so that imports are not counted
    tracemalloc.start()
    found = fs.benchmark(table, controls, size=totals, method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(found) == 3900
    assert peak < 3900 * 313 * 8 / 4  # less even than a dense domain × control matrix
    assert_met(found.assign(size=totals.size), controls, levels, "size")


def test_one_control_is_the_common_ratio_or_difference():
    table = grid()
    control = pd.DataFrame(dict(estimate=[1.1 * np.average(table.estimate, weights=table["size"])]))
    assert_close(fs.benchmark(table, control, size="size").estimate, 1.1 * table.estimate)
    shifted = fs.benchmark(table, control, size="size", method="difference")
    assert_close(shifted.adjustment, np.full(len(table), control.estimate[0] / 11))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_row_order_and_unit_of_measurement(method, unit):
    table = grid()
    expected = fs.benchmark(table, controls_of(table, LEVELS[1], "size"), size="size", method=method)
    table = table.assign(estimate=table.estimate * unit, truth=table.truth * unit, size=table["size"] / unit)
    controls = [each[::-1] for each in controls_of(table, LEVELS[1][::-1], "size")]
    found = fs.benchmark(table.sample(frac=1, random_state=0), controls, size="size", method=method)
    assert_close(found.estimate.sort_index(), expected.estimate * unit)


@pytest.mark.parametrize("method", METHODS)
def test_controls_of_very_different_sizes(method):
    table = grid(industries=8)
    table["size"] *= 10.0**table.industry * 10.0**table.province
    controls = controls_of(table, LEVELS[1], "size")
    assert_met(fs.benchmark(table, controls, size="size", method=method), controls, LEVELS[1], "size")


def test_a_block_of_replicates_is_each_replicate_benchmarked():
    table, rng = grid(), np.random.default_rng(0)
    size, mse = table["size"].to_numpy(), table.mse.to_numpy()
    layout = Controls.of([(table.industry.to_numpy(), 6), (table.province.to_numpy(), 4)], size)
    estimates, targets = rng.normal(100, 5, (7, 24)), layout.totals(rng.normal(100, 5, (7, 24)))
    each = [benchmark_arrays(one, layout, target, "mse", mse) for one, target in zip(estimates, targets, strict=True)]
    assert_close(each[0].operator.apply(estimates, targets), [found.estimate for found in each])


def test_ratio_rakes_where_it_would_turn_an_estimate_negative():
    table = grid(industries=2, provinces=2).assign(estimate=[10.0, 10, 10, 10], truth=[0.5, 1.5, 1.5, 36.5])
    controls = controls_of(table, LEVELS[1])
    assert twin(table, controls, LEVELS[1], None, "ratio").min() < 0
    with pytest.warns(fs.DataWarning, match="row 0, so all were raked"):
        found = fs.benchmark(table, controls)
    assert_close(found.estimate, np.outer([2, 38], [2, 38]).ravel() / 40)


def test_ratio_with_a_control_of_zero_or_of_the_other_sign():
    table = grid()
    table.loc[table.industry == 0, "truth"] = 0.0
    controls = controls_of(table, LEVELS[1])
    with pytest.warns(fs.DataWarning, match="raked"):
        found = fs.benchmark(table, controls)
    assert 0 <= found.estimate[:4].min() <= found.estimate[:4].max() < 1e-9
    assert_met(found, controls[1:], LEVELS[1][1:])
    assert fs.benchmark(table, controls[0]).estimate[:4].between(0, 1e-11).all()
    controls[0].loc[0, "estimate"] = -5
    with pytest.raises(fs.DataError, match=r"industry=0 \(table 1\).* changes sign"):
        fs.benchmark(table, controls[0])


def test_crossed_controls_that_contradict_each_other_are_named_with_the_gap():
    table = grid()
    controls = controls_of(table, LEVELS[1])
    controls[1].loc[2, "estimate"] += 12.5
    with pytest.raises(fs.DataError, match=r"province=0 \(table 2\).*industry=0 \(table 1\).*a gap of 12\.5\."):
        fs.benchmark(table, controls)


def test_only_the_nested_controls_at_fault_are_named():
    table = grid()
    controls = controls_of(table, [["province"], ["industry"], ["sector"]], "size")[1:]
    controls[1].loc[1, "estimate"] += 2
    named = r"controls sector=1 \(table 2\), industry=3 \(table 1\), industry=4 \(table 1\), industry=5 \(table 1\) con"
    with pytest.raises(fs.DataError, match=named + r".*a gap of 2\."):
        fs.benchmark(table, controls, size="size")


def test_a_contradiction_among_three_tables():
    table = pd.DataFrame(dict(a=[0, 1], b=[0, 1], estimate=[1.0, 1.0]))
    controls = [pd.DataFrame(each) for each in (dict(a=[0], estimate=2), dict(b=[1], estimate=2), dict(estimate=[8]))]
    with pytest.raises(fs.DataError, match=r"\(all\) \(table 3\), .=. .*gaps of 2, -1, -1"):
        fs.benchmark(table, controls)


def test_rounded_controls_pass_with_a_tolerance():
    table = grid()
    controls = [each.round(1) for each in controls_of(table, LEVELS[1], "size")]
    with pytest.raises(fs.DataError, match="raise the tolerance"):
        fs.benchmark(table, controls, size="size")
    assert_met(fs.benchmark(table, controls, size="size", tolerance=1e-3), controls, LEVELS[1], "size", 1e-3)


def test_a_control_with_no_domain_or_none_that_can_move():
    table = grid()
    with pytest.raises(fs.DataError, match=r"no domain .* province=9 \(a gap of 1,234\.5\)"):
        fs.benchmark(table, pd.DataFrame(dict(province=[0, 9], estimate=[600, 1234.5])))
    table.loc[table.province == 1, "source"] = "census"
    control = summed(table, ["province"], "estimate")
    assert (fs.benchmark(table, control).adjustment.abs() < 1e-11).all()
    control.loc[1, "estimate"] += 7
    with pytest.raises(fs.DataError, match=r"province=1 \(table 1\) is not met \(a gap of 7\)"):
        fs.benchmark(table, control)


def test_rows_under_no_control_or_of_size_zero_stay():
    table = grid()
    table.loc[0, ["size", "estimate", "mse"]] = 0, np.nan, np.nan
    controls = [summed(table, ["province"], size="size")[:3]]
    with pytest.warns(fs.DataWarning, match="No control covers row 3, row 7"):
        found = fs.benchmark(table, controls, size="size", method="mse")
    assert (found.adjustment[(found.province == 3) | (found.index == 0)] == 0).all()
    assert_met(found[found.province < 3], controls, [["province"]], "size")


def test_results_go_in_whole_and_their_error_columns_follow():
    register, sample = small_survey()
    arguments = dict(design=fs.Design("w", "stratum"), size="size", statistic="total")
    model = fs.greg("y ~ x", sample, register, domain=["group", "domain"], estimator="projection", **arguments)
    control = fs.greg("y ~ x", sample, register, domain="group", **arguments)
    found = fs.benchmark(model, [control])
    assert list(found) == [*model.estimates, "adjustment"]
    assert_close(found.groupby("group").estimate.sum(), control.estimates.estimate)
    assert_close(found.cv, np.sqrt(model.estimates.variance + found.adjustment**2) / found.estimate)
    assert_close((found.lower + found.upper) / 2, found.estimate)
    with pytest.warns(fs.DataWarning, match="'grade' is from before"):
        again = fs.benchmark(found.assign(grade="A"), control)
    assert_close(again.adjustment, found.adjustment)


def test_files_and_arrow_tables(tmp_path):
    table = grid().assign(code=lambda t: "0" + t.industry.astype(str))
    controls = controls_of(table, [["code"], ["province"]])
    expected = fs.benchmark(table, controls)
    table.to_csv(tmp_path / "estimates.csv", index=False)
    controls[0].to_csv(tmp_path / "codes.csv", index=False)
    for given_table in (tmp_path / "estimates.csv", pa.table(table)):
        found = fs.benchmark(given_table, [tmp_path / "codes.csv", pa.table(controls[1])])
        pd.testing.assert_frame_equal(found, expected)


def test_codes_in_a_file_are_not_taken_for_numbers(tmp_path):
    path = tmp_path / "estimates.csv"
    path.write_text("industry,product,area,share,estimate\n10.1,01.1,0311,0.5,10\n10.10,01.10,,0.25,30\n")
    found = fs.benchmark(path, [pd.DataFrame(dict(industry=["10.1", "10.10"], estimate=[11, 33]))])
    assert found.industry.tolist() == ["10.1", "10.10"]
    assert found["product"].tolist() == ["01.1", "01.10"]
    assert found.area.dropna().tolist() == ["0311"]
    assert found.share.tolist() == [0.5, 0.25]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t, c: dict(controls=[]), "no controls"),
        (lambda t, c: dict(controls=c.rename(columns=dict(province="provnce"))), "'provnce' is taken as a key"),
        (lambda t, c: dict(controls=c.rename(columns=dict(estimate="total"))), "no column 'estimate' in table 1"),
        (lambda t, c: dict(controls=pd.concat([c, c])), "more than once"),
        (lambda t, c: dict(controls=c[["estimate"]]), "more than once"),
        (lambda t, c: dict(controls=c.assign(estimate=np.nan)), "'estimate' is missing"),
        (lambda t, c: dict(estimates=t.assign(estimate=t.estimate.mask(t.index == 2))), "missing in row 2"),
        (lambda t, c: dict(estimates=t.drop(columns="mse"), method="mse"), "needs a column 'mse'"),
        (lambda t, c: dict(estimates=t.assign(mse=np.nan), method="mse"), "'mse' is missing"),
        (lambda t, c: dict(estimates=t.assign(size=-1), size="size"), "'size' is negative"),
        (lambda t, c: dict(size=t["size"]), "size is a Series"),
        (lambda t, c: dict(method="ration"), "Did you mean 'ratio'"),
        (lambda t, c: dict(tolerance=1), "tolerance is 1"),
    ],
)
def test_bad_input(change, message):
    table = grid()
    control = summed(table, ["province"])
    with pytest.raises(fs.DataError, match=message):
        fs.benchmark(**dict(estimates=table, controls=control) | change(table, control))
