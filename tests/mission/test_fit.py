"""The fit and what stands out, on simulated entries."""

from dataclasses import fields, replace

import numpy as np
import pytest

from ifms_range.mission.analysis import analyse
from ifms_range.mission.entries import Entry
from ifms_range.products.index import Index
from tests.faults import TONE_PERIOD_S

BLANK = Entry(**{field.name: field.type() for field in fields(Entry)})
NO_INDEX = Index([])
BIASES_NS, DENSITY = {32: 12.0, 62: -7.0}, 7.5


def simulated(seed=0, count=200, angles=(10, 170), orbit_ns=2.0, added_ns=lambda i, station: 0):
    random, entries = np.random.default_rng(seed), []
    for i, angle in enumerate(np.linspace(*angles, count)):
        station, wind_ns = (32, 62)[i % 2], 100 / angle
        seen_ns = random.normal(BIASES_NS[station], orbit_ns) + added_ns(i, station)
        seen_ns += wind_ns * DENSITY * random.normal(1, 0.15)
        entries.append(
            replace(
                BLANK, product=f"{i:04d}", spacecraft="MEX", station=station, band="X",
                verdict="good", state="current", time_s=i * 2 * 86400.0,
                residual_s=seen_ns * 1e-9,
                solar_wind_s=wind_ns * 1e-9, sun_angle_deg=angle, period_s=TONE_PERIOD_S,
            )
        )  # fmt: skip
    return entries


@pytest.mark.parametrize("count", [30, 200])
def test_the_uncertainties_are_true_and_sound_missions_raise_no_alarm(count):
    missions = [analyse(simulated(seed, count), NO_INDEX) for seed in range(60)]
    truth = [*BIASES_NS.values(), DENSITY]
    pulls = [
        [(p.value - true) / p.sigma for p, true in zip(m.fit.parameters, truth, strict=True)]
        for m in missions
    ]
    print(f"fit, {count} passes: errors over sigmas {np.sqrt(np.mean(np.square(pulls), axis=0))}")
    assert np.sqrt(np.mean(np.square(pulls))) == pytest.approx(1, abs=0.25)  # 60 fits: 9 % each
    assert sum(len(m.standing_out) for m in missions) <= 0.002 * 60 * count
    assert sum(len(m.steps) for m in missions) <= 1


def test_a_tenth_of_wild_passes_moves_nothing():
    clean = analyse(simulated(), NO_INDEX).fit.parameters
    spoiled = analyse(simulated(added_ns=lambda i, _: 942 * (i % 11 == 5)), NO_INDEX)
    assert sorted(spoiled.standing_out) == list(range(5, 200, 11))
    for before, after in zip(clean, spoiled.fit.parameters, strict=True):
        assert abs(before.value - after.value) < before.sigma


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"angles": (120, 121)}, "changes too little"),
        ({"orbit_ns": 900}, "swamps it"),
        ({"count": 4}, "too few passes"),
    ],
)
def test_what_the_data_cannot_tell_gets_no_number(changes, words):
    fit = analyse(simulated(**changes), NO_INDEX).fit
    assert np.isnan(fit.density.value) and words in fit.density.note and not fit.corona_lines()


@pytest.mark.parametrize(("stations", "words"), [((32,), "the station"), ((32, 62), "its orbit")])
def test_a_lasting_step_is_no_run_of_odd_passes(stations, words):
    found = analyse(
        simulated(added_ns=lambda i, station: 40 * (i >= 120 and station in stations)), NO_INDEX
    )
    assert not found.standing_out and len(found.steps) == len(stations)
    for step in found.steps:
        assert step.first.product in ("0120", "0121") and words in step.cause
        assert step.size_ns == pytest.approx(40, abs=6)  # medians of eight passes a side


@pytest.mark.parametrize(
    ("other", "name"),
    [
        ({"uplink_band": "S"}, "(S up)"),
        ({"plasma_source": "differential", "solar_wind_s": 0.0}, "(X up, two bands)"),
    ],
)
def test_another_kind_of_link_has_a_bias_of_its_own(other, name):
    entries = [replace(entry, uplink_band="X") for entry in simulated()]
    for i in range(0, 100, 4):
        wind_s = DENSITY * other.get("solar_wind_s", entries[i].solar_wind_s)
        entries[i] = replace(entries[i], residual_s=60e-9 + wind_s, **other)
    values = {each.name: each for each in analyse(entries, NO_INDEX).fit.parameters}
    for key, true in (("bias 32 X", 12), (f"bias 32 X {name}", 60), ("electrons_at_1_au", DENSITY)):
        assert abs(values[key].value - true) < 3 * values[key].sigma
