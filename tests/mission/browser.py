"""The mission's page in Chromium. `make browser` runs this; CI does not."""

import shutil

from playwright.sync_api import sync_playwright

from tests.mission.test_page import MARKUP, name_a_station_with_markup


def test_the_page_in_a_browser(mission):
    path, troubles = name_a_station_with_markup(mission), []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_context(offline=True).new_page()
        for event in ("pageerror", "dialog", "requestfailed"):
            page.on(event, lambda trouble: troubles.append(trouble))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-drawn]")

        def limits():
            return page.evaluate("document.getElementById('time').layout.yaxis.range")

        low, high = limits()
        assert high - low < 200  # though one pass is 60,000 ns off

        def middle(locator):
            box = locator.bounding_box()
            return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

        x, y = middle(page.locator("#time .nsewdrag"))
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + 150, y + 60, steps=4)
        page.mouse.up()
        assert limits()[1] - limits()[0] < (high - low) / 2
        page.locator("#time [data-title='Reset axes']").click()

        rows = page.locator("#passes tbody tr")
        page.get_by_role("columnheader", name="Residual, ns").click(click_count=2)
        assert float(rows.first.locator("td").nth(6).inner_text()) > 60_000
        page.fill("#filter", "suspect")
        assert rows.count() == 2

        point = page.locator("#time .scatterlayer .point").nth(3)
        point.scroll_into_view_if_needed()
        page.mouse.move(*middle(point))
        assert MARKUP.lower() in page.locator("#time .hovertext").text_content().lower()
        with page.expect_request("**/M32*"):
            page.mouse.click(*middle(point))
        assert not [each for each in troubles if "M32" not in getattr(each, "url", "")]
