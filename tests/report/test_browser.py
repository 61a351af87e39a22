"""The report in a real browser."""

import shutil

import numpy as np
import pytest

import fastsae as fs
from fastsae.report.page import write_report
from tests.report.runs import ODD_LABELS, means_run, odd_job, quietly


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if program is None:
        pytest.skip("Chromium is not on the path")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a run's report. Afterwards there must have been no console message, and no request but for the file."""
    path, messages, requests = tmp_path / "report.html", [], []

    def visit(result, **options):
        write_report(result, path)
        page = browser.new_page(offline=True, **options)
        page.on("console", lambda message: messages.append(message.text))
        page.on("pageerror", lambda error: messages.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        return page

    yield visit
    for context in browser.contexts:
        context.close()
    assert messages == []
    assert requests == [path.as_uri()]


def column(listing, place):
    return listing.locator(f"tbody td:nth-child({place})").all_text_contents()


def test_figures_search_sorting_and_paging(visit):
    result = means_run()
    page, estimates = visit(result), result.estimates
    figures = page.eval_on_selector_all(
        "figure",
        """all => all.map(each => [each.dataset.kind, each.querySelector(':scope > svg').clientHeight,
            each.querySelector('figcaption').textContent])""",
    )
    assert [kind for kind, _, _ in figures] == [
        *("grades", "cv", "direct", "precision"),
        *("residuals", "qq", "smoothing", "shrinkage", "influence", "outliers"),
    ]
    assert all(height > 200 and caption.endswith(".") for _, height, caption in figures)
    drawn = page.eval_on_selector_all(
        "[data-kind=direct] polyline", "all => all.reduce((sum, each) => sum + each.points.length, 0)"
    )
    assert drawn == estimates.direct.notna().sum()

    listing = page.locator(".listing").first
    assert column(listing, 1) == estimates.domain[:15].astype(str).tolist()
    listing.get_by_text("Next").click()
    assert column(listing, 1) == estimates.domain[15:30].astype(str).tolist()
    search = listing.locator("input")
    search.fill("OUTLIER")
    assert column(listing, 1) == estimates.domain[estimates.source == "outlier"].astype(str).tolist() != []
    search.fill("47")  # also the digits of many estimates, which do not count
    assert column(listing, 1) == ["47"]
    search.fill("b")
    assert set(column(listing, 4)) == {"B"}
    search.fill("nowhere")
    assert listing.locator("output").text_content() == "No row matches"
    search.fill("")
    for ascending in (True, False):
        listing.get_by_role("button", name="estimate").click()
        expected = estimates.estimate.sort_values(ascending=ascending)[:15]
        np.testing.assert_allclose([float(text) for text in column(listing, 3)], expected, atol=0.005)


def test_labels_stay_text_and_a_point_tells_its_name(visit):
    result = quietly(fs.run, odd_job())
    page = visit(result)
    assert page.title() == page.text_content("h1") == "</title><b>$t$"
    listing = page.locator(".listing").first
    listing.locator("th").first.click()  # so that the script, too, has written the rows
    assert sorted(column(listing, 1)) == sorted(ODD_LABELS)
    assert page.locator("b, i, u").count() == 0

    layer = page.locator("[data-kind=direct] polyline").first
    layer.scroll_into_view_if_needed()
    page.wait_for_timeout(100)  # scrolling hides the name
    place = result.estimates.dropna(subset="direct").iloc[:, 0].tolist().index("<b>bold</b>")
    at = layer.evaluate(
        f"each => (({{x, y}}) => [x, y])(each.points[{place}].matrixTransform(each.getScreenCTM()))",
    )
    page.mouse.move(*at)
    assert page.text_content("#tip") == "<b>bold</b>"
    assert page.is_visible("#tip")


def test_a_phone_without_scripts_shows_figures_and_first_rows(visit):
    page = visit(means_run(), viewport=dict(width=360, height=740), java_script_enabled=False)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator("figure > svg").first.bounding_box()["width"] > 320
    assert len(column(page.locator(".listing").first, 1)) == 15
    assert not page.locator("input").first.is_visible()
