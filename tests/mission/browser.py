"""The mission's page in Chromium. `make browser` runs this; CI does not."""

import shutil

from playwright.sync_api import sync_playwright

from tests.mission.test_page import MARKUP, name_a_station_with_markup
from tests.support import cli

_OFFLINE = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]


def launch(playwright):
    return playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_OFFLINE)


def test_the_page_of_a_conjunction(tmp_path):
    cli("demo", tmp_path, "--conjunction", "--passes", 12)
    troubles = []
    with sync_playwright() as playwright:
        page = launch(playwright).new_context(offline=True).new_page()
        page.on("pageerror", lambda trouble: troubles.append(trouble))
        page.goto((tmp_path / "out/summary/index.html").as_uri())
        page.wait_for_selector("body[data-drawn]")
        assert page.locator("#plasma .errorbar").count() == 12
        assert page.locator("#time .errorbar").count() == 24
        assert "fitted solar wind" in page.locator("#plasma .legend").text_content()
        page.evaluate("Plotly.relayout('plasma', {'xaxis.range[0]': 1, 'xaxis.range[1]': 2})")
        assert "10.0 to 100.0 solar radii" in page.inner_text("#shown")
        assert 0 < page.locator("#passes tbody tr").count() < 12
    assert not troubles


def test_the_page_in_a_browser(mission):
    path, troubles = name_a_station_with_markup(mission), []
    with sync_playwright() as playwright:
        browser = launch(playwright)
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

        rows = page.locator("#passes tbody tr")

        def drawn(plot):
            """The passes in a plot, and the span of its axis."""
            script = """id => {
                const plot = document.getElementById(id);
                const passes = new Set(plot.data.flatMap((trace) => trace.customdata ?? []));
                return [passes.size, plot.layout.xaxis.range];
            }"""
            return page.evaluate(script, plot)

        def drag_in(plot):
            area = page.locator(f"#{plot} .nsewdrag")
            area.evaluate("area => area.scrollIntoView({block: 'center'})")
            x, y = middle(area)
            page.mouse.move(x - 200, y)
            page.mouse.down()
            page.mouse.move(x + 100, y + 60, steps=4)
            page.mouse.up()

        def in_every_plot():
            return {drawn(plot)[0] for plot in ("time", "left", "ephemeris", "sun", "equipment")}

        drag_in("time")
        assert limits()[1] - limits()[0] < (high - low) / 2
        assert in_every_plot() == {rows.count()} and 4 < rows.count() < 20
        assert drawn("time")[1] == drawn("left")[1] == drawn("equipment")[1]
        in_the_span = rows.count()
        page.fill("#filter", "cebreros")
        assert in_every_plot() == {rows.count()} and 0 < rows.count() < in_the_span
        page.click("#reset")
        assert in_every_plot() == {rows.count()} == {40} and limits() == [low, high]
        drag_in("sun")
        assert in_every_plot() == {rows.count()} and 0 < rows.count() < 40
        assert "from the Sun" in page.inner_text("#shown")
        page.click("#reset")

        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert page.evaluate("document.getElementById('left').layout.width") < 700
        page.evaluate("dispatchEvent(new Event('afterprint'))")

        page.get_by_role("columnheader", name="Residual, ns").click(click_count=2)
        assert float(rows.first.locator("td").nth(6).inner_text()) > 60_000
        page.fill("#filter", "suspect")
        assert rows.count() == 2
        page.click("#reset")

        point = page.locator("#time .scatterlayer .point").nth(3)
        point.evaluate("point => point.scrollIntoView({block: 'center'})")
        page.mouse.move(*middle(point))
        assert MARKUP.lower() in page.locator("#time .hovertext").text_content().lower()
        with page.expect_request("**/M32*"):
            page.mouse.click(*middle(point))
        assert not [each for each in troubles if "M32" not in getattr(each, "url", "")]
