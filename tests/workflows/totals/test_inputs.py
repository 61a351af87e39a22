import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import fastsae as fs
from fastsae.data import sources
from fastsae.data.errors import collecting
from fastsae.datasets import manufacturing
from fastsae.workflows.run import check
from tests.helpers import assert_close
from tests.workflows.totals.surveys import PAPER, job, run, survey

BOTH = pytest.mark.parametrize("model", [{}, PAPER])


def with_province(businesses, model):
    """Add a province XX of industry 311, whose rows are (portion, x, weight or None if unsampled, y), all in Newtown.

    Gives the result, and its rows for Newtown and for XX.
    """
    register, sample = survey()
    new = pd.DataFrame(businesses, columns=["portion", "tax_sales", "weight", "sales"]).astype(
        dict(weight=float, sales=float)
    )
    new = new.assign(business=np.arange(len(new)), industry=311, province="XX", metro="Newtown")
    new["stratum"] = -1 - pd.factorize(new.portion)[0]
    new["stratum_size"] = new.groupby("stratum").stratum.transform("size")
    register = pd.concat([register, new.reindex(columns=register.columns)])
    result = run(register, pd.concat([sample, new.dropna(subset="weight")[sample.columns]]), model)
    figures = result.estimates[["estimate", "mse", "take_all", "take_some", "take_none"]]
    assert (figures >= 0).all(axis=None)
    assert np.isfinite(figures).all(axis=None)
    return result, result.estimates.set_index("metro").loc["Newtown"], result.parents.set_index("province").loc["XX"]


def warned(result, *words):
    return any(all(word in message for word in words) for message in result.warnings)


@BOTH
def test_a_cell_with_no_take_some_stratum(model):
    result, area, parent = with_province([("take_all", 900, 1, 1800), ("take_none", 100, None, None)], model)
    assert_close([parent.estimate, parent.take_all], [2000, 1800])
    assert_close([area.take_all, area.take_some, area.take_none], [1800, 0, 100 * result.parameters.slope[0]])
    assert area.source == "synthetic"
    assert area.mse > 0


@BOTH
def test_a_subdomain_with_take_none_units_only(model):
    result, area, parent = with_province([("take_none", 100, None, None), ("take_none", 50, None, None)], model)
    assert_close(area.estimate, min(150 * result.parameters.slope[0], parent.estimate))
    assert (area.source, area.n, parent.source, parent.grade) == ("synthetic", 0, "synthetic", "F")
    assert warned(result, "province=XX", "take_none")


@BOTH
def test_a_take_some_subdomain_with_no_sample_is_not_a_zero(model):
    result = run(*survey(), model)
    some = result.take_some[result.take_some.direct.isna()]
    assert len(some) > 3
    assert (some.source == "synthetic").all()
    assert_close(some.estimate, some.auxiliary * result.parameters.slope[0])


@BOTH
def test_a_take_some_stratum_with_no_sample(model):
    result, area, parent = with_province([("take_all", 900, 1, 800), ("take_some", 100, None, None)], model)
    assert area.source == "synthetic"
    assert 0 < area.take_some <= (parent.estimate - 800) * (1 + 1e-12)
    assert warned(result, "province=XX", "take_some")


@BOTH
def test_a_take_some_subdomain_sampled_whole_gets_its_unweighted_sum(model):
    _, area, _ = with_province([("take_some", 10, 1.5, 12), ("take_some", 20, 1.5, 19)], model)
    assert (area.estimate, area.source) == (31, "census")
    assert area.mse < 1e-20


@BOTH
def test_a_census_has_no_take_none_part_and_no_cap(model):
    whole = [("take_some", 10, 1.5, 12), ("take_some", 20, 1.5, 19)]
    _, area, _ = with_province([*whole, ("take_none", 5, None, None)], model)
    assert (area.take_none > 0, area.source) == (True, "direct")
    # Calibration to the sample's own x leaves the parent under its businesses' sum.
    _, area, _ = with_province([("take_some", 10, 3, 5), ("take_some", 10, 1, 25)], model)
    assert (area.estimate, area.source) == (pytest.approx(20), "direct")


@BOTH
def test_a_zero_auxiliary_total(model):
    sampled = [("take_some", 0, 1.5, 10), ("take_some", 0, 1.5, 30), ("take_some", 0, None, None)]
    result, area, parent = with_province(sampled, model)
    assert (area.estimate, area.source, parent.estimate) == (60, "direct", 60)
    assert warned(result, "auxiliary total", "metro=Newtown")
    for portion in ("take_some", "take_none"):
        result, area, _ = with_province([(portion, 0, None, None)], model)
        assert (area.estimate, area.source, area.grade) == (0, "synthetic", "F")
        assert warned(result, "auxiliary total", "metro=Newtown")


@BOTH
def test_a_cell_with_no_respondent_borrows_its_industrys_ratio(model):
    cell = [("take_all", 9e5, 1, None), *[("take_some", 1e4, 1.5, None)] * 2, ("take_some", 1e4, None, None)]
    result, area, parent = with_province(cell, model)
    register, sample = survey()
    answers = sample.dropna().merge(register[register.industry == 311], on="business")
    assert_close(parent.estimate, 93e4 * (answers.weight @ answers.sales) / (answers.weight @ answers.tax_sales))
    assert (parent.source, parent.grade, area.imputed, area.source) == ("synthetic", "F", 3, "synthetic")
    assert area.cv > 0.05
    assert warned(result, "province=XX", "imputed")


def test_faults_are_reported_by_id():
    register, sample = survey()
    some, certain = (sample.business[rows].iloc[0] for rows in (sample.weight > 1, sample.weight == 1))
    unsampled = register.business[~register.business.isin(sample.business)].iloc[0]

    def relabelled(business, portion):
        return register.assign(portion=register.portion.mask(register.business == business, portion))

    for population, drawn, message in [
        (relabelled(some, "take_none"), sample, f"as take_none: business={some}"),
        (relabelled(some, "take_none"), sample.assign(portion="take_some"), f"as take_none: business={some}"),
        (register, sample[sample.business != certain], f"take_all businesses .* missing: business={certain}"),
        (relabelled(unsampled, "take some"), sample, f"unknown for .business={unsampled}, portion=take some"),
        (relabelled(unsampled, None), sample, f"unknown for .business={unsampled}"),
        (relabelled(some, "take_all"), sample, f"not 1 for the take_all businesses business={some}"),
        (register[register.business != some], sample, f"not in the register: business={some}"),
        (register, sample.assign(sales=-sample.sales), "'sales' is negative"),
        (register.assign(tax_sales=-1.0), sample, "register, column 'tax_sales' is negative"),
        (register.assign(metro=None), sample, "'metro' is empty in every row"),
        (register.drop(columns="metro"), sample, "no column 'metro' in the register"),
    ]:
        with pytest.raises(fs.DataError, match=message), collecting():
            check(job(population, drawn))


def test_too_few_domains_for_a_model_keep_their_direct_estimates():
    register, sample = survey()
    kept = (register.metro == "Toronto") & (register.industry < 314)
    result = run(register.assign(metro=register.metro.where(kept)), sample)
    assert warned(result, "No model is fitted", "there are 3")
    assert result.estimates.source.tolist() == ["direct"] * 3
    assert_close(result.estimates.take_some, result.take_some.direct * result.estimates.factor)
    assert result.parameters.domains.tolist() == [0]


@BOTH
def test_sales_in_proportion_to_the_auxiliary_give_exact_parents(model):
    register, sample = survey()
    sales = 2 * sample.business.map(register.set_index("business").tax_sales)
    result = run(register, sample.assign(sales=sales.where(sample.sales.notna())), model)
    assert_close(result.parents.estimate, 2 * register.groupby(["industry", "province"]).tax_sales.sum())
    if not model:
        assert_close(result.estimates.estimate, 2 * register.groupby(["industry", "metro"]).tax_sales.sum())
        assert (result.estimates.grade[result.estimates.source == "synthetic"] == "F").all()


def test_a_column_cannot_have_two_roles():
    with pytest.raises(fs.DataError, match="'province' is given two roles"):
        run(*survey(), area="province")


def test_the_industry_may_be_left_out():
    register, sample = survey()
    register = register[register.industry == 311]
    sample = sample[sample.business.isin(register.business)]
    expected = run(register, sample).estimates.drop(columns="industry")
    pd.testing.assert_frame_equal(run(register, sample, industry=None).estimates, expected)


def test_the_register_wins_over_the_samples_own_copies():
    register, sample = survey()
    result = run(register, sample.merge(register[["business", "industry", "metro"]]).assign(tax_sales=1, province="ON"))
    pd.testing.assert_frame_equal(result.estimates, run(register, sample).estimates)
    differing = [name for name in register if warned(result, f"{name!r} differs")]
    assert differing == ["province", "tax_sales"]


def test_every_way_to_leave_the_area_empty(tmp_path, monkeypatch):
    register, sample = survey()
    expected = run(register, sample).estimates
    monkeypatch.setattr(sources, "BLOCK_ROWS", 1000)
    register = register.sort_values("metro")  # so that some batches have no area at all
    numbers = register.metro.map({name: code for code, name in enumerate(sorted(register.metro.dropna().unique()))})
    register.to_parquet(tmp_path / "text.parquet", row_group_size=1000)
    register.assign(metro=numbers.astype("Int64")).to_parquet(tmp_path / "codes.parquet", row_group_size=1000)
    register.assign(metro=numbers.astype("Int64")).to_csv(tmp_path / "codes.csv", index=False)
    text = [register.metro.astype(object), register.metro.astype("category"), register.metro.fillna(" ")]
    for data, codes in [
        *((register.assign(metro=column), False) for column in text),
        *((register.assign(metro=column), True) for column in (numbers, numbers.astype("Int32"))),
        (pa.table(register), False),
        (tmp_path / "text.parquet", False),
        (tmp_path / "codes.parquet", True),
        (tmp_path / "codes.csv", True),
    ]:
        found = run(data, sample).estimates
        assert (
            found.metro.tolist() == (pd.factorize(expected.metro, sort=True)[0] if codes else expected.metro).tolist()
        )
        assert_close(found[["estimate", "cv"]], expected[["estimate", "cv"]], rtol=1e-7)


class Remote(ThreadPoolExecutor):
    """Work and results go through pickle, as they do to another machine."""

    tasks = 0

    def submit(self, work, *arguments):
        self.tasks += 1
        work, arguments = pickle.loads(pickle.dumps((work, arguments)))
        return super().submit(lambda: pickle.loads(pickle.dumps(work(*arguments))))


def test_a_back_series_is_its_months_one_by_one_on_any_executor():
    months = {"2024-9": survey(1), "2024-10": survey(2)}
    months["2024-10"][0]["tax_sales"] *= 1.1
    register, sample = (pd.concat([pair[k].assign(month=month) for month, pair in months.items()]) for k in (0, 1))
    register = pd.concat([register, months["2024-9"][0].assign(month="2024-11")])
    series = run(register, sample, time="month")
    assert series.parameters.month.tolist() == list(months)
    assert warned(series, "no business for month=2024-11")
    for month, pair in months.items():
        alone = run(*pair)
        for found, expected in ((series.estimates, alone.estimates), (series.parents, alone.parents)):
            pd.testing.assert_frame_equal(found[found.month == month].iloc[:, 1:].reset_index(drop=True), expected)
    with Remote(2) as executor:
        spread = run(register, sample, executor=executor, time="month")
    pd.testing.assert_frame_equal(spread.estimates, series.estimates, check_exact=True)
    assert executor.tasks == 1 + len(months)  # the register's one part, and each month
    with pytest.raises(fs.DataError, match="for month=2024-10: no business has both"):
        run(register, sample.assign(sales=sample.sales.where(sample.month == "2024-9")), time="month")


def test_the_demo(tmp_path):
    with collecting():
        result = fs.run(manufacturing.write_demo(tmp_path), tmp_path / "output", report=False)
    estimates, parents = (pd.read_csv(tmp_path / "output" / f"{name}.csv") for name in ("estimates", "parents"))
    assert (estimates.industry.nunique(), estimates.metro.nunique(), parents.province.nunique()) == (27, 12, 10)
    assert estimates.imputed.sum() > 0
    assert "In more than one parent: Ottawa-Gatineau" in result.summary
    assert parents.estimate.sum() == pytest.approx(pd.read_csv(tmp_path / "population.csv").sales.sum(), rel=0.01)
