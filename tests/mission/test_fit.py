"""The fit and what stands out, on simulated entries."""

from dataclasses import replace

import numpy as np
import pytest

from ifms_range.mission import biases, tables
from ifms_range.mission.entries import BiasSegment, series_of
from tests.mission.entries import BIASES_NS, DAY_S, DENSITY, S_BAND_NS, Simulated, analysed, by_name

APART_NS = BIASES_NS[62] - BIASES_NS[32]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def pulls(simulated):
    """Each error over its stated sigma, by kind."""
    mission = simulated.analysed()
    fit, named = mission.fit, by_name(mission)
    held_ns = BIASES_NS[int(fit.reference_names["MEX"].split()[1])]
    truth = {"electrons_at_1_au": DENSITY}
    for station, bias_ns in BIASES_NS.items():
        truth[f"bias {station} X"] = truth[f"bias {station} X (X up, two bands)"] = (
            bias_ns - held_ns
        )
        truth[f"bias {station} S"] = bias_ns - held_ns + S_BAND_NS
    found = {n: [(p.value - truth[n]) / p.sigma] for n, p in named.items() if p.sigma}
    true_ns = simulated.error_ns([entry.time_s for entry in mission.entries]) + held_ns
    taken_away = {name: values for name, (values, _, _) in tables.ranges(mission).items()}
    return mission, {
        "density": found.pop("electrons_at_1_au"),
        "biases": np.concatenate(list(found.values())),
        "ranges": (taken_away["twlt"] * 1e9 - true_ns[mission.trusted]) / taken_away["sigma"] / 1e9,
        "ephemeris": (fit.ephemeris_ns - true_ns) / fit.ephemeris_sigma_ns,
    }


@pytest.mark.parametrize(
    "changes",
    [
        {"count": 30},
        {"count": 120, "ephemeris_ns": 10},
        {"count": 120, "ephemeris_ns": 200, "twins": True, "two_bands": True},
        {"count": 120, "ephemeris_ns": 2000, "two_bands": True},
    ],
    ids=str,
)
def test_the_uncertainties_are_true_and_sound_missions_raise_no_alarm(changes):
    missions, found = zip(*(pulls(Simulated(seed, **changes)) for seed in range(120)), strict=True)
    for kind in found[0]:
        ratio = rms(np.concatenate([each[kind] for each in found]))
        print(f"{changes}: {kind} {ratio:.2f}")
        assert 0.7 < ratio < 1.4  # 120 fits give a ratio to 6 %
    assert sum(len(m.standing_out) + len(m.steps) for m in missions) <= 1


@pytest.mark.parametrize("wild_ns", [120, 942, 15e6])
def test_a_tenth_of_wild_passes_moves_nothing(wild_ns):
    clean = Simulated(ephemeris_ns=200, two_bands=True)
    spoiled = replace(clean, added_ns=lambda i, _: wild_ns * (i % 11 == 5)).analysed()
    odd = {spoiled.entries[row].product[:4] for row in spoiled.standing_out}
    assert odd == {f"{i:04d}" for i in range(5, 200, 11)} and not spoiled.steps
    for before, after in zip(clean.analysed().fit.parameters, spoiled.fit.parameters, strict=True):
        assert abs(before.value - after.value) <= 1.5 * before.sigma


def test_a_second_unit_neither_shrinks_a_sigma_nor_outvotes_the_neighbours():
    once = Simulated(count=40, added_ns=lambda i, _: 120 * (i in (20, 22)))
    alone, twice = once.analysed(), replace(once, twins=True).analysed()
    for one, other in zip(alone.fit.parameters, twice.fit.parameters, strict=True):
        assert (one.value, one.sigma, one.passes) == pytest.approx(
            (other.value, other.sigma, other.passes)
        )
    assert len(twice.standing_out) == 4 and not twice.steps and twice.trusted.sum() == 38
    same_as = tables.passes(twice)["same_as"][0]
    assert list(same_as[:4]) == ["", "0000", "", "0001"]


def test_a_suspect_pass_leaves_the_tracking_to_its_twin():
    entries = Simulated(count=20, twins=True).entries()
    entries[4] = replace(entries[4], verdict="suspect")
    mission = analysed(entries)
    assert list(tables.passes(mission)["same_as"][0][4:6]) == ["0002T", ""] and mission.trusted[5]


@pytest.mark.parametrize("is_other", [lambda i: i >= 90, lambda i: i % 3 == 0])
def test_passes_of_two_ephemerides_share_a_fit(is_other):
    entries, other = Simulated().entries(), Simulated(ephemeris_ns=1500)
    for i in filter(is_other, range(200)):
        residual_s = entries[i].residual_s + (other.error_ns(entries[i].time_s) + 900) * 1e-9
        entries[i] = replace(entries[i], ephemeris="MARS in another", residual_s=residual_s)
    mission = analysed(entries)
    bias, density = by_name(mission)["bias 62 X"], mission.fit.density
    assert abs(bias.value - APART_NS) < 3 * bias.sigma < 2 and not mission.steps
    assert abs(density.value - DENSITY) < 3 * density.sigma and not mission.standing_out


def test_a_comet_whose_ephemeris_is_a_hundred_kilometres_off():
    comet = Simulated(ephemeris_ns=7e5, orbit_ns=100, added_ns=lambda i, _: 3000 * (i == 77))
    mission = comet.analysed()
    assert list(mission.standing_out) == [77] and not mission.steps
    assert np.nanmedian(mission.fit.scatter_ns) == pytest.approx(100, rel=0.2)  # of 200 passes


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"angles_deg": (120, 121)}, "changes too little"),
        ({"orbit_ns": 900}, "swamps it"),
        ({"count": 4}, "too few passes"),
    ],
)
def test_what_the_data_cannot_tell_gets_no_number_in_any_table(changes, words):
    mission = Simulated(**changes).analysed()
    density = mission.fit.density
    assert np.isnan(density.value) and words in density.note and not mission.corona_advice
    assert np.isnan(tables.passes(mission)["fitted_solar_wind"][0]).all()
    taken_away = {name: values for name, (values, _, _) in tables.ranges(mission).items()}
    assert np.isnan(taken_away["solar_wind"]).all()
    usual_s = 8.8 * tables.column(mission.entries, "solar_wind_s")[mission.trusted]
    assert (taken_away["sigma"] > usual_s).all()  # the wind is still in them


def test_a_lone_station_has_no_bias():
    mission = analysed(Simulated().entries()[::2])
    (bias,) = mission.fit.biases
    assert not bias.is_quoted and "no other bias" in bias.note
    assert np.isnan(mission.fit.bias_ns).all() and mission.fit.density.is_quoted


def test_stations_that_never_track_in_the_same_year_cannot_be_compared():
    simulated = Simulated(days=2000, ephemeris_ns=200)
    apart = [e for e in simulated.entries() if (e.time_s / DAY_S - 1000) * (e.station - 40) > 4000]
    assert not any(bias.is_quoted for bias in analysed(apart).fit.biases)


def test_a_station_with_two_passes_gets_no_bias_and_a_wild_one_shows():
    entries = Simulated().entries()
    entries[100] = replace(entries[100], station=84)
    entries[150] = replace(entries[150], station=84, residual_s=entries[150].residual_s + 942e-9)
    mission = analysed(entries)
    assert not by_name(mission)["bias 84 X"].is_quoted and list(mission.standing_out) == [150]
    assert mission.fit.range_sigma_ns[100] > 20


@pytest.mark.parametrize("size_ns", [40, 942])
@pytest.mark.parametrize(("stations", "words"), [((32,), "the station"), ((32, 62), "its orbit")])
def test_each_side_of_a_lasting_step_has_its_bias(stations, words, size_ns):
    found = Simulated(
        ephemeris_ns=200, added_ns=lambda i, station: size_ns * (i >= 120 and station in stations)
    ).analysed()
    assert not found.standing_out and len(found.steps) == len(stations)
    for step in found.steps:
        assert step.first.product in ("0120", "0121")
        assert (words if size_ns == 40 else "tone periods") in step.cause
        assert step.size_ns == pytest.approx(size_ns, abs=6)  # the curve must bridge a common step
    named = by_name(found)
    later = named["bias 32 X from 2000-08-28"].value - named["bias 32 X"].value
    assert later == pytest.approx(found.steps[0].size_ns, abs=1e-6)


def test_a_step_in_the_second_band_alone():
    entries = [
        replace(e, residual_s=e.residual_s + 30e-9 * (e.band == "S" and e.time_s > 300 * DAY_S))
        for e in Simulated(two_bands=True).entries()
    ]
    mission = analysed(entries)
    assert [step.first.band for step in mission.steps] == ["S", "S"] and not mission.standing_out
    assert mission.steps[0].size_ns == pytest.approx(30, abs=1)  # the bands differ by 0.5 ns


def test_another_uplink_has_a_bias_of_its_own():
    entries = Simulated().entries()
    for i in range(0, 100, 4):
        entries[i] = replace(entries[i], residual_s=entries[i].residual_s + 60e-9, uplink_band="S")
    named = by_name(analysed(entries))
    plain, other = named["bias 32 X"], named["bias 32 X (S up)"]
    assert abs(other.value - plain.value - 60) < 3 * np.hypot(plain.sigma, other.sigma)


@pytest.mark.parametrize("seed", range(8))
def test_a_conjunction_without_passes_makes_no_step(seed):
    """The ephemeris's error turns quickly in the gap, where no pass can show that it is smooth."""
    turning = Simulated(seed, 400, 1200, added_ns=lambda i, _: 60 * np.tanh((i - 200) / 8))
    mission = analysed([e for i, e in enumerate(turning.entries()) if abs(i - 200) > 18])
    assert not mission.steps and not mission.standing_out


def test_a_step_of_the_calibration_alone_is_told_from_one_of_the_equipment():
    entries = Simulated(count=60, added_ns=lambda number, _: -30.0 * (number > 30)).entries()
    entries = [replace(e, equipment_s=4.5e-6 + 30e-9 * (n > 30)) for n, e in enumerate(entries)]
    causes = [each.cause for each in analysed(entries).steps]
    assert sum("the residual steps the other way" in cause for cause in causes) == 2


def test_another_orbit_file_is_named_as_the_likely_cause():
    entries = Simulated(count=60, added_ns=lambda number, _: 200.0 * (number == 45)).entries()
    entries = [replace(e, orbit="B.BSP" if n == 45 else "A.BSP") for n, e in enumerate(entries)]
    assert "the orbit file is B.BSP, not A.BSP" in analysed(entries).standing_out[45]


def test_a_step_of_most_stations_is_not_given_to_one_that_stays_level():
    entries = Simulated(count=200, angles_deg=(90, 170), orbit_ns=1).entries()
    for number, entry in enumerate(entries):
        station = 10 + number % 6
        step_s = 40e-9 * (number > 100 and station != 15)
        entries[number] = replace(entry, station=station, residual_s=entry.residual_s + step_s)
    assert sorted(each.first.station for each in analysed(entries).steps) == [10, 11, 12, 13, 14]


def test_a_pass_with_the_other_sign_of_z_has_that_named():
    entries = Simulated(count=60, added_ns=lambda number, _: 120.0 * (number == 45)).entries()
    entries = [
        replace(e, z_s=60e-9, z_sign="add" if n == 45 else "subtract")
        for n, e in enumerate(entries)
    ]
    assert "Z-correction that is taken off differs by -120 ns" in analysed(entries).standing_out[45]


def fit_of_all(entries, cuts):
    return biases.fit_biases(
        entries, biases.to_arrays(entries), np.ones(len(entries), dtype=bool), cuts
    )


def test_the_sigma_of_a_step_holds_that_of_the_few_passes_before_it():
    in_sigmas = []
    for seed in range(30):
        entries = Simulated(seed, count=60, angles_deg=(90, 170)).entries()
        series = series_of(entries[1])
        size_ns, sigma_ns = fit_of_all(entries, {series: [entries[8].time_s]}).step(
            BiasSegment(series, 1)
        )
        in_sigmas.append(size_ns / sigma_ns)
    assert 0.7 < rms(in_sigmas) < 1.4  # 30 draws give it to 13 %


def test_passes_without_a_bias_of_their_own_do_not_borrow_another_stations():
    entries = Simulated(count=60).entries()
    entries[30] = replace(entries[30], station=84)
    assert np.flatnonzero(~fit_of_all(entries, {}).in_fit).tolist() == [30]


def test_a_large_bias_is_taken_off_though_the_orbit_is_poor():
    def wrong_delay_ns(_, station):
        return 2000.0 * (station == 62)

    mission = Simulated(count=30, days=60, orbit_ns=100, added_ns=wrong_delay_ns).analysed()
    bias = by_name(mission)["bias 62 X"]
    assert bias.sigma > 20 and bias.value == pytest.approx(2000 - 19, abs=3 * bias.sigma)
    fit, is_second = mission.fit, tables.column(mission.entries, "station") == 62
    assert (fit.bias_ns[is_second] == bias.value).all()
    allowed_ns = np.sqrt(fit.range_sigma_ns**2 - fit.scatter_ns**2)[is_second]
    assert (allowed_ns > 0.9 * bias.sigma).all()  # without Student's factor
