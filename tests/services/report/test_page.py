import math
import re
from datetime import datetime, timedelta

import pytest
from playwright.sync_api import sync_playwright

from glycostream.report import render_patient_report
from tests.support.files import every, write, write_readings
from tests.support.programs import require_program, run

MARKUP = "<img src=x onerror=alert(1)>"


def hard_weeks():
    """Twenty days with gaps, flags and many episodes."""
    values = [130 + (90 + i / 40) * math.sin(i / 14) for i in range(20 * 288)]
    times, values = every(5, [max(round(value), 40) for value in values])
    worn = [i for i in range(len(times)) if i % 288 < 190 or i > 13 * 288]
    return [times[i] for i in worn], [values[i] for i in worn]


@pytest.fixture(scope="module")
def browser():
    chromium = require_program("chromium")
    with sync_playwright() as playwright:
        offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
        yield playwright.chromium.launch(executable_path=chromium, args=offline)


def test_a_single_reading_gives_a_page_that_says_how_little_it_has():
    html = render_patient_report("p1", [datetime(2025, 3, 14, 8)], [39])
    assert "Limited data" in html
    assert not re.search(r"\b(nan|inf|None)\b", html)


def test_no_reading_is_an_error():
    with pytest.raises(ValueError, match="at least one reading"):
        render_patient_report("p1", [], [])


def test_limits_and_figures_are_shown_in_the_unit_asked():
    html = render_patient_report("p1", *every(5, [90, 126]), unit="mmol/L")
    assert "3.9–10.0" in html
    assert "6.0 mmol/L" in html
    assert "mg/dL" not in html


def test_a_daily_trace_breaks_at_a_gap_and_a_missed_day_says_so():
    start = datetime(2025, 3, 14)
    times = [start + timedelta(minutes=minute) for minute in (0, 5, 300, 305, 2 * 1440)]
    html = render_patient_report("p1", times, [100] * 5)
    assert [path.count("M") for path in re.findall(r'class="day" d="(.*?)"', html)] == [2, 1]
    assert html.count("no readings") == 1


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_a_patient_prints_on_two_pages(browser, paper):
    page = browser.new_page()
    page.set_content(render_patient_report("p1", *hard_weeks()))
    assert page.locator(".flags li").count() >= 2
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 2


def test_a_cohort_fetches_nothing_fits_a_phone_and_keeps_markup_as_text(browser, tmp_path):
    ward = write(tmp_path / "a.csv", "patient id,time,glucose", f"{MARKUP},2025-03-14 08:00,60")
    other = write_readings(tmp_path / "b.csv", *every(5, [100] * 50))
    sheet = write(tmp_path / "s.csv", f"id,{MARKUP},age", *(f"{n},{n},{n * n}" for n in range(6)))
    run("report", other, ward, "--summary", sheet, "--out", tmp_path / "report.html")
    page, fetched = browser.new_page(viewport={"width": 390, "height": 800}), []
    page.on("request", lambda request: fetched.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())
    assert fetched == [page.url]
    assert page.locator("img, script").count() == 0
    assert page.locator(".heatmap").get_by_text(MARKUP).count() == 1
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.locator(".by-patient a").first.click()
    assert page.locator(":target h1 span").inner_text() == MARKUP
