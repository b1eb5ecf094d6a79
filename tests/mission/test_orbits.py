"""The orbit's error is taken off the range to the planet, and what is left is within sigma."""

import json
from dataclasses import replace

import numpy as np
import pytest
import spiceypy
from astropy.table import Table

from ifms_range.mission.orbits import correct_orbits
from ifms_range.physics import orbit_error
from ifms_range.residuals.orbit_fit import Arc, fit_orbit
from ifms_range.residuals.terms import NS_PER_M
from ifms_range.store import logs, manifest
from tests.mission.entries import Simulated, analysed
from tests.support import cli, like_short
from tests.trial import flights, ranges
from tests.trial.flights import later, unit
from tests.trial.ranges import rms

PERICENTRE = flights.at_pericentre(unit(np.array([1.0, 2, 3])), np.array([0.0, 1, 0]))


def flown(state, time_s):
    return np.array([later(state, each) for each in time_s])


def fitted(random, off_m, length_s, start_s=None, added_ns=np.zeros_like, wind_ns=0.0):
    """Return the mean residual of a pass on a two-body orbit, and the fit of the orbit's error."""
    start_s = random.uniform(-13_500, 13_500) if start_s is None else start_s
    time_s, outward = np.linspace(0, length_s, 61), unit(random.normal(size=3))
    state, rows = later(PERICENTRE, start_s), np.arange(3, 61, 6)
    states = flown(state, time_s)
    true = flown(flights.neighbour(state, length_s, off_m / 1e3, random), time_s[rows])
    residual_ns = (true - states[rows])[:, :3] @ outward * 1e3 * NS_PER_M
    residual_ns += random.normal(0, 0.7, len(rows)) + added_ns(time_s[rows])
    terms = orbit_error.terms(states[:, :3], states[:, 3:], np.tile(outward, (len(time_s), 1)))
    km, ones = np.linalg.norm(states[:, :3], axis=1), np.ones(len(rows))
    arc = Arc(
        time_s[rows], residual_ns, 0.7 * ones, ones / len(rows),
        orbit_error.partials(time_s, km, terms)[:, rows],
        orbit_error.impulse_responses(time_s, terms, rows), (km.min() / km[rows]) ** 2,
        km.mean() / terms["orbit_speed"].mean(), 0 * ones, wind_ns, 0.0, 0 * ones,
    )  # fmt: skip
    return residual_ns.mean(), fit_orbit(arc, residual_ns.mean())


def mission_of(passes, orbits=None):
    """Return the entries of one station, without wind, bias or error of the ephemeris."""
    blanks = Simulated(count=len(passes), days=len(passes)).entries()
    return [
        replace(
            blank, station=32, solar_wind_s=0.0, residual_s=ns * 1e-9, orbit_fit=fit, orbit=name
        )
        for blank, (ns, fit), name in zip(
            blanks, passes, orbits or ["ORMM_1.BSP"] * len(passes), strict=True
        )
    ]


def errors_ns(entries):
    return 1e9 * np.array([each.corrected_s for each in entries])


def alone(passes):
    return [correct_orbits([entry])[0] for entry in mission_of(passes)]


def test_the_response_to_an_impulse_is_that_of_a_propagated_orbit():
    time_s, outward = np.arange(0, 9000, 10.0), unit(np.array([3.0, -1, 1]))
    states, rows = flown(later(PERICENTRE, -4000), time_s), np.arange(50, 900, 100)
    terms = orbit_error.terms(states[:, :3], states[:, 3:], np.tile(outward, (len(time_s), 1)))
    found = orbit_error.impulse_responses(time_s, terms, rows)[2]
    since_s, kicks = time_s[rows] - time_s[rows[2]], 1e-6 * np.eye(6)[3:]
    moved = np.array([flown(states[rows[2]] + kick, since_s) - states[rows] for kick in kicks])
    expected = moved[..., :3] @ outward / 1e-6 * (since_s > 0)
    # The three directions are in another frame, which the covariance does not depend on.
    assert found.T @ found == pytest.approx(expected.T @ expected, rel=0.01)


def test_a_pericentre_shows_the_orbits_error():
    random = np.random.default_rng(1)
    passes = [fitted(random, 100, 10_800, -5400) for _ in range(12)]
    assert rms(errors_ns(alone(passes))) < rms([ns for ns, _ in passes]) / 10


def test_a_good_orbit_loses_nothing_though_the_equipment_drifts():
    random = np.random.default_rng(2)
    passes = [fitted(random, 1, 7200, added_ns=lambda s: (s - 3600) / 1800) for _ in range(16)]
    assert rms(errors_ns(alone(passes))) < rms([ns for ns, _ in passes]) + 2


def test_the_solar_winds_change_is_not_taken_for_an_orbit():
    def against_a_good_orbit(wind_ns):
        random = np.random.default_rng(3)

        def turbulence_ns(time_s):
            """Kolmogorov's, with a change of 20 ns in half an hour."""
            structure = 20**2 * (np.abs(time_s - time_s[:, None]) / 1800) ** (5 / 3)
            covariance = (structure[0] + structure[0][:, None] - structure) / 2
            return random.multivariate_normal(0 * time_s, covariance)

        passes = [fitted(random, 1, 7200, None, turbulence_ns, wind_ns) for _ in range(12)]
        return -np.mean([fit.log_evidence[0] for _, fit in passes])

    assert against_a_good_orbit(300.0) < 2 and against_a_good_orbit(0.0) > 10


def test_each_kind_of_orbit_file_gets_its_own_sigma_and_a_stray_is_not_hidden():
    random = np.random.default_rng(4)
    passes = [fitted(random, (1, 100)[n % 2], 1200) for n in range(60)]
    passes[30] = fitted(random, 300, 1200, 1000)
    names = [f"{('ORMM', 'ORMF')[n % 2]}__0506{n:02d}_00{n}.BSP" for n in range(60)]
    mission = analysed(mission_of(passes, names))
    error_ns, sigma_ns = errors_ns(mission.entries), mission.fit.range_sigma_ns
    assert np.median(sigma_ns[::2]) < 10 and np.median(sigma_ns[1::2]) > 100
    for rows in (slice(0, None, 2), slice(1, None, 2)):
        assert 0.5 < rms((error_ns / sigma_ns)[rows]) < 1.5
    assert abs(error_ns[30]) < 3 * sigma_ns[30] and not mission.standing_out


def test_a_faulty_pass_on_a_good_orbit_still_stands_out():
    random = np.random.default_rng(5)
    passes = [fitted(random, 1, 1200) for _ in range(30)]
    passes[12] = passes[12][0] + 120, passes[12][1]
    assert list(analysed(mission_of(passes)).standing_out) == [12]


def test_a_lone_pass_over_a_pericentre_with_other_forces():
    ((error_ns, plain_ns, sigma_ns),) = ranges.errors_ns(
        [ranges.try_pass("a pericentre", 300, 0)]
    ).T
    assert abs(error_ns) < min(2 * sigma_ns, abs(plain_ns) / 5) and 20 < sigma_ns < 60


@pytest.mark.parametrize("samples", [1, 3])
def test_a_few_samples_give_no_correction_and_a_wide_sigma(work, samples):
    work.simulate(like_short(samples=samples, acquisition=0))
    (entry,) = correct_orbits([ranges.entry_of(logs.read(str(work.process().path(".LOG"))))])
    assert abs(entry.orbit_correction_s) < 5e-9 and entry.orbit_sigma_s > 100e-9


def test_the_table_is_enough_by_itself_and_a_product_without_a_fit_gets_the_prior(short):
    def summarised():
        cli("summary", short.root / "options.yaml")
        return (Table.read(short.out / f"summary/{name}.ecsv")[0] for name in ("ranges", "passes"))

    run = short.process()
    row, of_pass = summarised()
    assert row["twlt"] == pytest.approx(of_pass["target_twlt"] - row["orbit_correction"], abs=2e-12)
    assert (row["z_correction_sign"], row["orbit"]) == (of_pass["z_sign"], "orbit.bsp")
    assert row["ephemeris"] == of_pass["planetary_ephemeris"] and row["sigma"] > 20e-9
    assert spiceypy.bodc2n(int(row["target"])) == "MARS BARYCENTER"

    values = json.loads(run.path(".json").read_text())
    with pytest.raises(manifest.MALFORMED):
        manifest.validated(values | {"orbit_fit": [[0.0]] * 3})
    del values["orbit_fit"]
    run.path(".json").write_text(json.dumps(values))
    assert logs.read(str(run.path(".LOG"))).orbit_fit is None
    without, _ = summarised()
    assert without["orbit_correction"] == 0 and without["sigma"] > row["sigma"]
