import numpy as np
from lxml import html

from ifms_range.mission import page
from tests.mission.entries import Simulated
from tests.support import cli

MARKUP = "<img src=x onerror=alert(1)></script><b>"


def name_a_station_with_markup(mission):
    path = mission.root / "options.yaml"
    path.write_text(
        path.read_text().replace("  stations:\n", f"  stations:\n    NN: {{name: '{MARKUP}'}}\n")
    )
    cli("batch", path)
    cli("summary", path)
    return mission.out / "summary/index.html"


def test_markup_stays_text_and_every_link_leads_to_a_product(mission):
    path = name_a_station_with_markup(mission)
    page = html.parse(str(path), html.HTMLParser(huge_tree=True))
    assert not page.xpath("//img | //b | //*[@src]") and len(page.xpath("//script")) == 3
    assert any(MARKUP.lower() in cell.lower() for cell in page.xpath("//td/text()"))
    links = page.xpath("//a/@href")
    assert len(set(links)) == 40 and all((path.parent / link).exists() for link in links)


def test_a_pass_without_products_has_its_station_and_a_short_list_has_no_more(short):
    (short.spice / "orbit.bsp").unlink()
    cli("batch", short.options(output={"extras": "report"}))
    page = html.parse(str(short.out / "index.html"), html.HTMLParser(huge_tree=True))
    assert "32" in page.xpath("//td/text()") and not page.xpath("//details")


def test_an_error_of_the_ephemeris_that_is_not_quoted_is_not_plotted_as_solar_wind():
    mission = Simulated(count=60, days=120, angles_deg=(25, 40), ephemeris_ns=3000).analysed()
    assert np.isnan(mission.fit.ephemeris_ns).any()
    plotted_ns = np.array(page._plot_data(mission, "")["withoutEphemeris"])
    assert np.abs(plotted_ns).max() < 300  # the wind is up to 30 ns, and the error thousands
