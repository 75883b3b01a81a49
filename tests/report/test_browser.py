"""The report in headless Chromium, opened from disk."""

import shutil
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import sync_playwright

from tasks.report.overview import INDEX
from tests.report.conftest import MARKUP, MODEL, ODD_NAMES

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="needs chromium on the PATH")]

DRAWN = """charts => charts.map(chart => ({
    marks: chart.querySelectorAll('.scatterlayer path[d], .barlayer path[d]').length,
    titles: [...chart.querySelectorAll('.xtitle, .ytitle')].map(title => title.textContent),
}))"""


@pytest.fixture(scope="module")
def browser(full_home):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        yield browser
        browser.close()


@pytest.fixture
def page(browser, full_home):
    """At the overview. Anything on the console, a dialog, or a request beyond the folder fails the test."""
    folder, faults = (full_home / "report").as_uri(), []
    page = browser.new_page(viewport={"width": 1200, "height": 900})
    page.on("console", lambda message: faults.append(message.text))
    for event in ("pageerror", "dialog", "requestfailed"):
        page.on(event, lambda fault: faults.append(fault))
    page.on("request", lambda request: request.url.startswith(folder) or faults.append(request.url))
    page.goto(f"{folder}/{INDEX}")
    yield page
    page.close()
    assert faults == []


def visit(page, symbol):
    page.get_by_role("link", name=symbol, exact=True).click()
    page.wait_for_url("**/symbols/*")
    assert page.inner_text("h1") == symbol


def open_every_tab(within, selector=":scope > .tabs"):
    for tabs in within.locator(selector).all():
        for button, view in zip(
            *(tabs.locator(f":scope > {part}").all() for part in ("nav > *", "div")), strict=True
        ):
            if button.is_enabled():
                button.click()
            assert view.is_visible()
            open_every_tab(view)


def column(page, number):
    return page.locator(f"table.sortable tbody tr:visible > :nth-child({number})").all_text_contents()


@pytest.mark.parametrize(("symbol", "least"), [("ABC", 16), ("BARS", 5), ("VOL", 4), (MARKUP, 2)])
def test_every_chart_draws(page, symbol, least):
    visit(page, symbol)
    open_every_tab(page.locator("main"), "section > .tabs")
    charts = page.eval_on_selector_all(".chart", DRAWN)
    assert len(charts) >= least
    for chart in charts:
        assert chart["marks"] and len(chart["titles"]) == 2


def test_a_chart_shows_the_stored_figures_and_answers_the_mouse(page, sql):
    visit(page, "ABC")
    history = page.locator(".chart").first
    last = history.evaluate(
        "chart => chart.data.filter(t => t.name == 'Forecast').map(t => [t.x.at(-1), t.y.at(-1)])"
    )
    stored = sql(
        "FROM latest_forecasts WHERE (symbol, model, target, horizon) = ('ABC', 'auto', 'close_to_close', 1)"
    ).iloc[0]
    assert last == [[f"{stored.origin_date:%Y-%m-%d}", pytest.approx(100 * stored.volatility, rel=1e-6)]]

    first_shown = history.evaluate("chart => chart.layout.xaxis.range[0]")
    page.get_by_role("button", name="1 year").first.click()
    assert history.evaluate("chart => chart.layout.xaxis.range[0]") > first_shown
    history.hover()
    history.locator(".hoverlayer", has_text="Implied").wait_for()
    assert MODEL in page.locator(".legendtext").all_text_contents()


def test_the_table_sorts_and_searches(page):
    def forecasts():
        return [float(text.partition("%")[0]) for text in column(page, 2)[:-1]]

    heading = page.get_by_role("button", name="Forecast")
    for descends in (True, False):
        heading.click()
        assert forecasts() == sorted(forecasts(), reverse=descends)
        assert len(set(forecasts())) > 5
        assert column(page, 1)[-1] == "NEW"  # it has none
    page.get_by_role("searchbox").fill("xy")
    assert column(page, 1) == ["XYZ"]
    page.get_by_role("searchbox").fill("no forecast")
    assert column(page, 1) == ["NEW"]


def test_odd_names_lead_to_their_own_pages(page):
    for symbol in ODD_NAMES:
        visit(page, symbol)
        page.get_by_role("link", name="all symbols").click()


def test_it_fits_a_phone(page):
    def overflow():
        return page.evaluate("document.documentElement.scrollWidth - innerWidth")

    page.set_viewport_size({"width": 360, "height": 740})
    assert overflow() <= 0
    visit(page, "ABC")
    assert overflow() <= 0
    assert page.locator(".chart .nsewdrag").first.bounding_box()["width"] > 240


def test_an_old_report_says_so(page):
    assert page.is_hidden("#age")
    page.clock.set_fixed_time(datetime.now(UTC) + timedelta(days=9))
    page.reload()
    assert page.inner_text("#age") == "This report was written 9 days ago."
