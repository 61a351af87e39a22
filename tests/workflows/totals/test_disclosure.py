"""Disclosure control in the totals workflow, checked from the side of a reader who has the released figures."""

import json
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import fastsae as fs
from fastsae.datasets import manufacturing
from fastsae.release.confidentiality import search
from fastsae.workflows.run import check
from fastsae.workflows.totals.disclosure_table import _share
from tests.helpers import assert_close


@cache
def data():
    businesses = manufacturing.population(6000, rng=3)
    return manufacturing.survey(businesses[businesses.industry < 317].reset_index(drop=True), rng=3)


def job(register=None, sample=None, estimate=(), **confidentiality):
    return dict(
        workflow="totals",
        register=dict(data=data()[0] if register is None else register, id="business", portion="portion"),
        sample=dict(
            data=data()[1] if sample is None else sample,
            weight="weight",
            stratum="stratum",
            stratum_size="stratum_size",
        ),
        estimate=dict(variable="sales", auxiliary="tax_sales", industry="industry", parent="province", area="metro")
        | dict(estimate),
        confidentiality=confidentiality,
    )


def run(job, out=None):
    """The small survey has thin calibration groups, whose warnings are not the subject here."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return fs.run(job, out, report=False)


@cache
def usual():
    return run(job(percent=15))


def released(result):
    """The pattern of the parents and their totals, as a later job would read it."""
    cells = result.audit[result.audit.place_level.isin(["total", "parent"])]
    return cells.rename(columns={"metro": "province"})[["industry", "province", "status"]].reset_index(drop=True)


def area_sensitivity(result, owner):
    """The 15% rule on the areas that have no imputed value, from the files and the run's slope."""
    register, sample = data()
    firms = register.merge(sample[["business", "sales"]], how="left").dropna(subset="metro")
    firms["sales"] = firms.sales.fillna(result.parameters.slope[0] * firms.tax_sales)
    sums = firms.groupby(["industry", "metro", owner]).sales.sum().sort_values(ascending=False)
    groups, estimates = sums.groupby(["industry", "metro"]), result.estimates.set_index(["industry", "metro"])
    sensitivity = 0.15 * groups.first() - (estimates.estimate - groups.apply(lambda x: x.iloc[:2].sum()))
    return sensitivity[estimates.imputed == 0], estimates


@pytest.mark.parametrize("owner", ["business", "enterprise"])
def test_the_sensitive_areas_follow_from_reported_and_synthetic_values(owner):
    result = usual() if owner == "business" else run(job(contributor=owner))
    sensitivity, estimates = area_sensitivity(result, owner)
    cells = result.audit[(result.audit.place_level == "area") & (result.audit.industry != "Total")]
    assert_close(cells.value, estimates.estimate)
    assert_close(cells.sensitivity[(estimates.imputed == 0).to_numpy()], sensitivity, 1e-7)
    assert 5 < (sensitivity > 1e-6).sum() < len(sensitivity)
    assert (estimates.status[sensitivity.index[sensitivity > 1e-6]] == "primary").all()


def test_the_table_adds_to_the_parents_through_unpublished_cells():
    cells = usual().audit[usual().audit.industry != "Total"]
    assert_close(cells.value[cells.place_level == "parent"], usual().parents.estimate.dropna())
    assert set(cells.status[cells.place_level.isin(["rest", "part", "joined"])]) == {"unpublished"}
    assert set(cells.metro[cells.place_level == "part"]) == {"Ottawa-Gatineau in ON", "Ottawa-Gatineau in QC"}
    assert cells.value.min() > -1e-6


def test_a_reader_with_every_safe_parent_cannot_narrow_a_sensitive_area():
    """Unknowns: the areas' parts in each province, and the rests. The reader knows that none is negative."""
    result, checked = usual(), 0
    parts = data()[0].dropna(subset="metro")[["industry", "province", "metro"]].drop_duplicates()
    areas = result.audit[result.audit.place_level == "area"].set_index(["industry", "metro"])
    for hidden in result.estimates[result.estimates.status == "primary"].itertuples():
        parents = result.parents[result.parents.industry == hidden.industry]
        own = pd.concat([parts[parts.industry == hidden.industry], parents[["province"]]])
        shown = result.publication[(result.publication.industry == hidden.industry)].query("estimate != 'x'")
        known = [
            (own.province == row.province, row.estimate) for row in parents.itertuples() if row.status != "primary"
        ]
        known += [(own.metro == name, areas.value[str(hidden.industry), name]) for name in shown.metro]
        matrix, totals = zip(*(pair for pair in known if np.isfinite(pair[1])), strict=True)
        need = min(areas.sensitivity[str(hidden.industry), hidden.metro], hidden.estimate)
        for sign in (1, -1):
            cost = sign * (own.metro == hidden.metro).to_numpy(float)
            best = linprog(cost, A_eq=np.array(matrix, float), b_eq=np.array(totals) / 1e6, bounds=(0, 1e6))
            assert sign * hidden.estimate - best.fun * 1e6 >= need * (1 - 1e-6) - 1e-3
        checked += 1
    assert checked > 5


def test_the_files(tmp_path):
    result = run(job(percent=15) | dict(publication=dict(limits=[0.01, 0.02, 0.03, 0.05, 0.1])), tmp_path)
    table, estimates = pd.read_csv(tmp_path / "publication.csv", dtype=str), result.estimates
    assert list(table) == ["industry", "metro", "estimate", "grade"]
    assert table.metro.tolist() == estimates.metro.tolist()
    hidden, poor = estimates.status != "published", estimates.grade == "F"
    assert set(estimates.status) == {"published", "primary", "secondary"}
    assert (hidden & poor).any()
    assert set(table[hidden].estimate) == set(table[hidden].grade) == {"x"}
    assert set(table[poor & ~hidden].estimate) == {"F"}
    assert_close(table.estimate[~hidden & ~poor], estimates.estimate[~hidden & ~poor])
    for path in tmp_path.glob("*.csv"):
        assert ("CONFIDENTIAL" in path.read_text("utf-8")) == (path.name != "publication.csv")
    assert json.loads((tmp_path / "run.json").read_bytes())["confidential"]
    shown = ~hidden & ~poor
    share = estimates.estimate[shown].sum() / estimates.estimate.sum()
    assert f"Published: {shown.mean():.1%} of cells and {share:.1%} of value" in result.summary


def test_no_figure_changes_and_a_job_without_control_says_so():
    plain = run({name: table for name, table in job().items() if name != "confidentiality"})
    assert "No disclosure control was applied." in plain.summary
    assert "No disclosure control was applied." not in usual().summary
    pd.testing.assert_frame_equal(plain.estimates, usual().estimates.drop(columns="status"))


def test_the_order_of_the_files_does_not_matter():
    register, sample = (table.sample(frac=1, random_state=0) for table in data())
    assert run(job(register, sample)).estimates.status.tolist() == usual().estimates.status.tolist()


def test_an_earlier_pattern_is_read_and_kept(tmp_path):
    pattern = released(usual())
    extra = pattern.index[(pattern.status == "published") & (pattern.province == "BC")][0]
    pattern.loc[extra, "status"] = "secondary"
    pattern.replace("Total", "").to_csv(tmp_path / "pattern.csv", index=False)
    result = run(job(pattern=str(tmp_path / "pattern.csv")))
    pd.testing.assert_frame_equal(released(result), pattern)
    assert not any("pattern" in warning for warning in result.warnings)
    assert "earlier pattern" in [each["role"] for each in result.record["inputs"]]


def test_what_an_earlier_pattern_leaves_out_and_must_be_hidden_is_named():
    pattern = released(usual())
    result = run(job(pattern=pattern[pattern.status == "primary"]))
    assert any("The earlier pattern does not list (industry=" in warning for warning in result.warnings)


def test_an_earlier_pattern_that_cannot_be_kept(tmp_path):
    pattern = released(usual())
    with pytest.raises(fs.DataError, match=r"no pattern can protect \(industry=31"):
        run(job(pattern=pattern.replace("secondary", "published")), tmp_path / "out")
    with pytest.raises(fs.DataError, match=r"sensitive cells are fixed as published: \(industry=31"):
        run(job(pattern=pattern.assign(status="published")), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_failed_audit_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(search.Search, "protect", lambda *_: [])
    with pytest.raises(fs.DataError, match="failed its audit"):
        run(job(), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_more_rules_and_industry_groups():
    groups = {"food": [311, 312], "textiles": ["313", "314", "315", "316"]}
    result = run(job(percent=15, dominance=[dict(n=2, k=70)], min_contributors=5, prior=0.5, industries=groups))
    assert {"food", "textiles", "Total"} < set(result.audit.industry)
    before, after = (each.estimates.status == "primary" for each in (usual(), result))
    assert after[before].all()
    assert after.sum() > before.sum()
    assert (result.audit.lower >= 0.5 * result.audit.value - 1e-6).all()


def test_a_business_without_an_enterprise_stands_for_itself():
    register = data()[0].assign(enterprise=None)
    assert run(job(register, contributor="enterprise")).audit.equals(usual().audit)


def test_periods_are_protected_one_by_one():
    register, sample = (pd.concat([table.assign(month=month) for month in ("2025-01", "2025-02")]) for table in data())
    result = run(job(register, sample, dict(time="month"), pattern=released(usual()).assign(month="2025-02")))
    statuses = result.estimates.groupby("month").status.agg(list)
    assert statuses.iloc[0] == usual().estimates.status.tolist()
    assert statuses.iloc[1] == run(job(pattern=released(usual()))).estimates.status.tolist()


def test_without_industries():
    result = run(job(estimate=dict(industry=None), percent=60))
    assert list(result.publication) == ["metro", "estimate", "grade"]
    assert_close(result.audit.value[result.audit.place_level == "area"], result.estimates.estimate)


def test_a_straddling_area_is_shared_out_where_there_is_room():
    domain, parent = np.array([0, 1, 1, 2]), np.array([0, 0, 1, 1])
    shares = _share(np.array([9.0, 6, 5]), np.array([10.0, 10]), domain, parent, np.ones(4))
    assert_close(shares, [9, 1, 5, 5])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (dict(percent=0.15), "confidentiality.percent"),
        (dict(precent=15), "Did you mean 'percent'"),
        (dict(contributor="owner"), "no column 'owner' in the register"),
        (dict(industries={"food": [311, 312]}), "not in the hierarchy of 'industry': industry=313"),
        (dict(pattern=pd.DataFrame(dict(industry=[311], province="Ont", status="x"))), "province=Ont"),
        (dict(pattern=pd.DataFrame(dict(industry=311, province="ON", status=["x", "published"]))), "differs"),
    ],
)
@pytest.mark.filterwarnings("ignore::fastsae.DataWarning")
def test_bad_settings_are_found_by_check(settings, message):
    with pytest.raises(fs.DataError, match=message):
        check(job(**settings))
