"""The fit of a mission, what stands out in it, its tables and the data of its page."""

import json
import re

import numpy as np
import pytest
from lxml import html

from ifms_range.formats import ecsv
from ifms_range.mission import findings, page, ranges, tables
from ifms_range.version import SIGNATURE
from tests.pinned import missions
from tests.pinned.transcripts import gist, hold, numbers

# Each of these tells some fault of `make mutants` from the true code, and none turns on rounding.
SEEDS = [
    0, 5, 38, 47, 80, 97, 104, 151, 175, 180, 191, 208, 219, 224, 237, 279, 284, 292, 300, 312, 323,
    325, 328, 334, 342, 361, 372, 374, 438, 442, 449, 465, 482, 509, 542, 564, 567, 611, 634, 635,
    673,
]  # fmt: skip

_OF_THE_FIT = (
    "target_twlt_sigma", "fitted_bias", "fitted_solar_wind", "residual_after_fit",
    "ephemeris_error", "ephemeris_error_sigma",
)  # fmt: skip


def described(mission):
    fit, passes, taken_away = mission.fit, tables.passes(mission), ranges.columns(mission)
    yield f"{page._level(mission)}: {findings.counts(mission)} {mission.trusted.sum()} trusted."
    yield from mission.warnings
    for each in fit.parameters:
        sizes = numbers(each.value, each.sigma)
        yield f"{each.spacecraft} {each.name}, from {each.passes}: {sizes} {each.note}".strip()
    yield from findings.ephemeris_errors(mission)
    yield mission.corona_advice.words if mission.corona_advice else ""
    yield from (f"{findings.step(each)} {numbers(each.size_ns)}" for each in mission.steps)
    yield " ".join(mission.entries[row].product for row in mission.standing_out)
    yield from list(mission.standing_out.values())[:3]
    yield "passes " + ", ".join(gist(passes[name][0] * 1e9) for name in _OF_THE_FIT)
    others = (
        fit.apart_ns,
        fit.apart_sigma_ns,
        fit.freedom,
        fit.leader - np.arange(len(fit.leader)),
    )
    yield "apart " + ", ".join(map(gist, others))
    sizes_s = (taken_away["twlt"][0] - 1000, taken_away["sigma"][0], taken_away["scatter"][0])
    yield "ranges " + ", ".join(gist(each * 1e9) for each in sizes_s)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_mission(seed):
    hold("missions", seed, described(missions.mission(seed)))


@pytest.mark.parametrize("seed", [27, 365])
def test_its_page_and_its_tables(seed, monkeypatch):
    monkeypatch.setattr(page, "_plotly", str)
    mission = missions.mission(seed)
    root = html.fromstring(page.render(mission, "../"))
    rows = root.xpath("//div[@id='passes']//tr")
    parts = [
        *root.xpath("//h2 | //p | //li | //summary | //tr[not(ancestor::div[@id])]"),
        *rows[:5],
    ]
    lines = [html.tostring(each, encoding=str).replace("\n", "") for each in parts]
    lines = [line for line in lines if SIGNATURE not in line]
    lines += sorted({row[-1].text_content()[:12] for row in rows})
    data = json.loads(root.xpath("//script")[1].text.removeprefix("const mission = ")[:-1])
    lines += [
        f"{key}: {values[:2]}, {values[-1]}, {values.count(None)}" for key, values in data.items()
    ]
    for table in (tables.passes, tables.fit, tables.steps, ranges.columns):
        first_row = ecsv.rows(table(mission)).decode().partition("\n")[0]
        lines.append(re.sub(r"(\.\d{12})\d+", r"\1", first_row))
    hold("pages", seed, lines)
