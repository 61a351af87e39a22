import html
import json
import re

import numpy as np
import pandas as pd
import pytest

import fastsae as fs
from fastsae.report import document
from fastsae.report.document import Listing, Page, Section
from fastsae.report.page import run_page
from tests.helpers import small_survey
from tests.report.runs import means_run, quietly, with_estimates
from tests.workflows.jobs import means_job, write_job
from tests.workflows.test_counts import job as counts_job
from tests.workflows.test_means_time import job as monthly_job
from tests.workflows.totals.surveys import job as totals_job
from tests.workflows.totals.surveys import survey


def section(page, title):
    return next(each for each in page.sections if each.title == title)


def kinds(page):
    return {chart.kind for each in page.sections for chart in each.charts}


def test_the_headlines_are_those_of_the_tables():
    result = means_run()
    estimates, (published, gain, attention) = result.estimates, run_page(result).headlines
    direct = np.sqrt(estimates.direct_variance) / estimates.direct.abs()
    assert published.figure == f"{(result.publication.grade != 'F').sum()} of {len(estimates)}"
    assert published.detail.endswith(f": {(direct < 0.35).sum()}.")
    assert gain.figure == f"{estimates.cv[direct > 0].median():.1%}"
    assert f"{direct[direct > 0].median():.1%}" in gain.detail
    assert f"median CV {gain.figure}" in " ".join(result.summary)
    assert attention.figure == str(len(section(run_page(result), "Needs attention").notes))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (dict(grade="F"), "too uncertain"),
        (dict(grade="F", cv=np.nan), "cannot be measured"),
        (dict(source="synthetic"), "want of a sample"),
        (dict(source="outlier"), "outlying"),
        (dict(residual=-4.5), "far from the regression"),
        (dict(residual=2.0, leverage=0.5), "strong influence"),
        (dict(adjustment=10.0), "adjusted by more"),
        (dict(estimate=-3.0), "negative"),
    ],
)
def test_each_check_names_its_domain(change, words):
    clean = dict(grade="A", source="model", residual=0.5, leverage=0.01, adjustment=0.0, cv=0.001)
    estimates = means_run().estimates.assign(**clean)
    assert run_page(with_estimates(means_run(), estimates, warnings=[])).headlines[2].figure == "0"
    estimates.loc[estimates.domain == 37, list(change)] = list(change.values())
    note, warning = section(run_page(with_estimates(means_run(), estimates, warnings=["Hm."])), "Needs attention").notes
    assert re.fullmatch(f"1 estimate is .*{words}.*: 37[.]", note)
    assert warning == "Hm."


def test_many_warnings_get_a_section_of_their_own():
    warnings = [f"Warning {number}." for number in range(102)]
    page = run_page(with_estimates(means_run(), means_run().estimates, warnings=warnings))
    assert section(page, "Needs attention").notes[-1] == "The run gave 102 warnings. See the section Warnings."
    assert section(page, "Warnings").notes == [*warnings[:100], "run.json has 2 more."]


def test_a_loss_of_precision_needs_attention():
    result = with_estimates(means_run(), means_run().estimates.assign(cv=0.3))
    assert any("larger than that of the direct" in note for note in section(run_page(result), "Needs attention").notes)


def test_the_report_says_who_may_see_it():
    result = means_run()
    ordinary = run_page(result).html()
    assert "Internal: this report is not for release" in ordinary
    assert "No disclosure control was applied" in ordinary
    assert "CONFIDENTIAL" not in ordinary
    secret = run_page(with_estimates(result, result.estimates, confidential=True)).html()
    assert "<title>CONFIDENTIAL" in secret
    assert '<p class="notice confidential">CONFIDENTIAL' in secret


@pytest.mark.parametrize("name", ["greg", "projection", "fay_herriot"])
def test_a_model_gets_the_figures_that_its_columns_allow(name):
    page = run_page(quietly(fs.run, means_job(model=dict(name=name))))
    assert {"grades", "cv", "direct", "precision"} <= kinds(page)
    assert ("qq" in kinds(page)) == ("Model checks" in page.html()) == (name == "fay_herriot")
    assert ("shows no gain" in page.headlines[1].detail) == (name == "projection")


@pytest.mark.parametrize("name", ["sample_size_dependent", "synthetic", "direct", "spree"])
def test_counts_and_rates_are_drawn_apart(name):
    result = quietly(fs.run, counts_job(name))
    page, estimates = run_page(result), result.estimates
    assert page.headlines[0].figure == f"{(estimates.grade != 'F').sum()} of {len(estimates)}"
    assert "employment" in page.html()
    compared = [chart for chart in section(page, "Quality").charts if chart.kind == "direct"]
    rates = [{name.endswith("employment") for name in chart.layers[0].names} for chart in compared]
    assert rates == ([] if name == "direct" else [{False}, {True}])


@pytest.mark.parametrize("name", ["rao_yu", "regression_composite"])
def test_a_series_is_reported_for_its_last_period(name):
    result = fs.run(monthly_job(name, benchmark=dict(by=["group"])))
    page, month = run_page(result), result.estimates.month.max()
    last, changes = (table[table.month == month] for table in (result.estimates, result.changes))
    assert f"about {month}" in page.subtitle
    assert page.headlines[0].figure == f"{(last.grade != 'F').sum()} of {len(last)}"
    assert {"adjustments", "series", "trend", "changes"} <= kinds(page)
    assert f"here {changes.significant.sum()} of {len(changes)}." in page.html()
    assert section(page, "Tables").tables[0].table.estimate.tolist() == last.estimate.tolist()


def test_protected_totals():
    register, sample = survey()
    result = quietly(fs.run, totals_job(register, sample) | dict(confidentiality=dict(percent=15, prior=0.5)))
    page, symbol = run_page(result), result.publication.grade
    assert page.confidential
    assert page.headlines[0].figure == f"{(~symbol.isin(['F', 'x'])).sum()} of {len(symbol)}"
    assert page.headlines[0].detail.startswith(f"{(symbol == 'x').sum()} suppressed")
    assert {"smoothing", "qq", "adjustments", "portions", "suppression"} <= kinds(page)
    cells = section(page, "Before release").charts[-1].layers[0]
    assert np.isfinite(cells.x).sum() == (result.audit.sensitivity > 0).sum() > 0
    assert not (cells.y < cells.x * (1 - 1e-6)).any()  # as the audit found
    assert "primary" in page.html()


def test_a_run_without_any_estimate_still_has_a_report():
    estimates = means_run().estimates.copy()
    estimates[estimates.select_dtypes("float").columns] = np.nan
    page = run_page(with_estimates(means_run(), estimates.assign(grade="F", source="none")))
    assert page.headlines[0].figure == f"0 of {len(estimates)}"
    assert kinds(page) == {"grades"}
    assert "nan" not in page.html().split("<body>")[1].split("<script>")[0]


def test_4000_domains_in_100_groups_make_a_small_file():
    register, sample = small_survey(units=80_000, domains=4_000, groups=100, per_stratum=4_000)
    result = quietly(fs.run, means_job(register, sample, dict(model_group="group")))
    text = run_page(result).html()
    assert len(text.encode()) < 1_000_000
    tables = [json.loads(found) for found in re.findall(r'<script type="application/json">(.*?)</script>', text)]
    assert [len(table["rows"]) for table in tables] == [len(result.estimates), 100, 100, 200]
    assert len(result.estimates) > 3_900


def test_a_stored_run_gives_the_same_report_without_folder_names(tmp_path):
    quietly(fs.run, write_job(tmp_path), tmp_path / "out")
    text = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert text == run_page(fs.read_run(tmp_path / "out")).html()
    assert "register.csv" in text
    assert tmp_path.name not in text


def test_a_listing_keeps_codes_and_says_what_it_leaves_out(monkeypatch):
    monkeypatch.setattr(document, "MOST_ROWS", 2)
    table = pd.DataFrame(
        dict(code=[3361, 311, 1], estimate=[1234.5678, np.nan, 1.0], cv=[0.0123, np.inf, 0], ok=[True, False, True])
    )
    text = Page("T", "", [], [Section("S", tables=[Listing("L", table, ["code"], ["cv"])]), Section("Vacant")]).html()
    cells = [html.unescape(cell) for cell in re.findall(r"<td[^>]*>(.*?)</td>", text)]
    assert cells == ["3361", "1,235", "1.2%", "yes", "311", "", "inf%", "no"]
    assert "Only the first 2 of 3 rows" in text
    assert "Vacant" not in text
