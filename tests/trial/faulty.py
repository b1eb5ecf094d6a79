"""Faults of the equipment, the files and the orbit, put into short simulated passes.

A faulty pass is processed twice, without its fault and with it, so the fault's own error in each
range is known. A range is missed if it is published with an error of over 10 ns, in a good pass.
"""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ifms_range import pipeline, timescale
from ifms_range.diagnostics import GOOD, Flag
from ifms_range.inputs.inventory import Inventory
from ifms_range.options import loading
from ifms_range.options.listing import list_inputs
from ifms_range.simulate.passes import Scenario
from tests import faults, orbits
from tests.faults import TONE_PERIOD_S
from tests.support import Work, edit, edit_rows, seconds, set_field
from tests.trial import published

WRONG_NS = 10.0
HIDDEN_SIGMAS = 10.0  # docs/verdict.md lists smaller faults among those that a pass may not reveal
IN_A_GAP, LONG_GAP_S = " in a long gap", 300.0  # and it lists these
# These say where the spacecraft was and which model served, and cast no doubt on a range.
DESCRIPTIVE = Flag.LOW_ELEVATION | Flag.NEAR_SUN | Flag.FALLBACK_MODEL


@dataclass
class Case:
    work: Work
    scenario: Scenario
    random: np.random.Generator
    sections: dict

    def ranging(self, band="X"):
        return self.work.files(f"NN1{1 if band == 'X' else 3}*OP_RG")[0]

    def row(self, margin=5):
        return int(self.random.integers(20 + margin, self.scenario.samples - margin))

    def size_s(self, low_ns=WRONG_NS, high_ns=3000):
        size_ns = np.exp(self.random.uniform(np.log(low_ns), np.log(high_ns)))
        return float(self.random.choice([-1, 1]) * size_ns * 1e-9)

    def periods_s(self, low=1, high=4):
        return int(self.random.choice([-1, 1]) * self.random.integers(low, high)) * TONE_PERIOD_S

    def band(self):
        return self.random.choice(self.scenario.bands)[-1]

    @property
    def span_s(self):
        return self.scenario.time_s[0] - 3600, self.scenario.time_s[-1] + 60


def slip(case):
    faults.shift(case.ranging(case.band()), case.periods_s(), slice(case.row(), None))


def slip_after_a_loss_of_lock(case):
    path, row = case.ranging(case.band()), case.row(40)
    faults.lose_lock(path, slice(row - 20, row))
    faults.shift(path, case.periods_s(), slice(row, None))


def step(case):
    faults.shift(case.ranging(case.band()), case.size_s(), slice(case.row(), None))


def ramp(case):
    length = max(int(case.random.uniform(3, 60) / case.scenario.period_s), 2)
    size_s, shares = case.size_s(), iter(np.arange(1, case.scenario.samples) / length)
    rows = slice(case.row(length + 5), None)
    faults.shift(case.ranging(case.band()), lambda: size_s * min(float(next(shares)), 1), rows)


def step_in_the_calibration(case):
    faults.shift(
        case.work.files("_CL_")[0], case.size_s(), slice(case.random.integers(19, 56), None)
    )


def _burst_rows(case):
    length = int(np.exp(case.random.uniform(0, np.log(case.scenario.samples / 2))))
    return slice(row := case.row(), row + length)


def burst(case):
    faults.shift(case.ranging(case.band()), case.size_s(), _burst_rows(case))


def burst_of_noise(case):
    size_s = abs(case.size_s(300, 30_000))
    faults.shift(
        case.ranging(case.band()), lambda: case.random.normal(0, size_s), _burst_rows(case)
    )


def code_error(case):
    faults.shift(case.ranging(case.band()), case.periods_s(20, 8000))


def late_tags(case):
    late_s = float(case.random.choice([-1, 1]) * case.random.integers(2, 30))
    for path in case.work.files("OP_RG"):
        faults.tag_late(path, late_s)


def one_band_slipped_throughout(case):
    faults.shift(case.ranging(case.band()), case.periods_s())


def wrong_orbit(case):
    orbits.write(case.work.spice / "orbit.bsp", *case.span_s, late_s=case.random.uniform(300, 3000))


def orbit_gap(case):
    start_s, end_s = case.span_s
    gap_s = case.random.uniform(start_s + 2400, end_s - 1400)
    orbits.write(case.work.spice / "orbit.bsp", start_s, gap_s)
    orbits.write(case.work.spice / "rest.bsp", gap_s + 10 * case.scenario.period_s, end_s + 99)


def doubtful_header(case):
    line = case.random.choice(
        ["<internal_reference> Yes </internal_reference>", "FreqCoherTrs = No ;"]
    )
    edit(case.ranging(), "^<active_table>", f"{line}\n<active_table>")
    faults.shift(case.ranging(), case.size_s())


def malformed_rows(case):
    for path in (case.ranging(), *case.work.files("_G2_"), case.work.files("_ME_")[0]):
        edit_rows(path, lambda rows: set_field(rows, 2, "?", slice(4, None, 11)))


def wild_calibration(case):
    faults.shift(
        case.work.files("_CL_")[0],
        case.size_s(300, 7e6),
        slice(20, 20 + case.random.integers(1, 9)),
    )


def override_for_another_station(case):
    other = replace(case.scenario, antenna="CB1", samples=40, bands=("X/X",))
    case.work.simulate(other, orbit=[case.work.root / "true.bsp"])
    case.sections["calibration"] = {"z_correction_ns": float(case.random.uniform(1, 45))}


FAULTS = [
    slip, slip_after_a_loss_of_lock, step, burst, step, burst, burst_of_noise, code_error,
    late_tags, one_band_slipped_throughout, wrong_orbit, orbit_gap, doubtful_header,
    malformed_rows, wild_calibration, override_for_another_station, ramp,
    step_in_the_calibration,
]  # fmt: skip


def sound_case(folder, seed, two_bands=False):
    """Some 65 degrees from the Sun, with or without a pericentre, on an orbit up to 100 m off."""
    random, work = np.random.default_rng(seed), Work(Path(folder))
    period_s = float(random.choice([1, 1, 5, 10]))
    samples = min(int(random.choice([200, 600, 2000])), int(9000 / period_s))
    start_s = (
        seconds("2005-04-10T21:30:00") + 86400 * int(random.integers(40)) + random.uniform(0, 3600)
    )
    scenario = Scenario(
        timescale.iso(round(start_s)), samples, period_s, per_file=samples, acquisition=20,
        bands=("X/X", "X/S") if two_bands or random.random() < 0.4 else ("X/X",),
        noise_ns=float(random.choice([1.0, 2.5, 2.5])),
        correlation_s=float(random.choice([0.01, 10, 20])),
        calibration_samples=60, seed=seed,
    )  # fmt: skip
    case = Case(work, scenario, random, {})
    work.simulate(scenario, orbit=[orbits.write(work.root / "true.bsp", *case.span_s)])
    error = random.choice([0, 0.2, 1]) * random.uniform(-1, 1, 2)
    orbits.write(work.spice / "orbit.bsp", *case.span_s, 0.05 * error[0], 0.02 * error[1])
    for _ in range(random.choice([0, 0, 1, 3])):
        gap = slice(row := case.row(), row + int(samples * random.uniform(0, 0.15)))
        for path in work.files("OP_RG"):
            faults.lose_lock(path, gap)
    # The receiver hears nothing while Mars hides the spacecraft.
    solution = next(iter(judged(case).values())).solution
    hidden = set(timescale.iso_strings(solution.time_s[solution.prediction.occulted]))
    for path in work.files("OP_RG") if hidden else ():
        edit_rows(
            path, lambda rows: [r for r in rows if timescale.iso(seconds(r[1])) not in hidden]
        )
    return case


def judged(case):
    """Each band at New Norcia, by its letter."""
    options = loading.load(case.work.options(**case.sections, **published.EXTRAS))
    inventory = Inventory(options, list_inputs(options))
    (tracking,) = (each for each in inventory.trackings if each.passes[0].station.number == 32)
    with inventory.spice():
        results = pipeline.solve(tracking, inventory, [each.name for each in tracking.passes])
        return {r.solution.measurement.link.band: r for _, r in results}


def is_flagged(assessment):
    return assessment.quality & ~int(DESCRIPTIVE) > 0


class Sound(NamedTuple):
    is_good: bool
    flagged: int  # samples
    withheld: int
    samples: int
    has_a_pericentre: bool


class Faulty(NamedTuple):
    name: str
    missed_ns: float  # the worst error that is published in a good pass
    missed_sigmas: float  # the same, over the noise
    worst_ns: float  # of all its ranges
    published_ns: float  # the worst that is published, whatever the verdict
    flagged_and_published: int  # rows
    right_and_withheld: int  # rows within 10 ns
    samples: int


def try_sound(seed):
    with tempfile.TemporaryDirectory() as folder:
        results = judged(sound_case(folder, seed)).values()
        rows = np.concatenate([published.of(each).rows for each in results])
    return Sound(
        all(each.assessment.verdict == GOOD and not each.assessment.warnings for each in results),
        sum(is_flagged(each.assessment).sum() for each in results),
        (~rows).sum(),
        len(rows),
        any(each.solution.prediction.target_distance_km.min() < 4500 for each in results),
    )


def try_faulty(seed):
    fault = FAULTS[seed % len(FAULTS)]
    with tempfile.TemporaryDirectory() as folder:
        case = sound_case(folder, seed, two_bands=fault is one_band_slipped_throughout)
        clean = judged(case)
        fault(case)
        faulty = judged(case)
    errors_ns, is_out, is_good, flagged, gap_s = [], [], [], 0, 0.0
    for band, result in faulty.items():
        solution, before, out = result.solution, clean[band].solution, published.of(result)
        rows = before.time_s.searchsorted(solution.time_s)
        if fault is late_tags:
            error_s = solution.residual_s - np.median(before.residual_s)
        elif fault is malformed_rows:  # the other band's noise, interpolated anew, is no error
            error_s = solution.observed.twlt_s - before.observed.twlt_s[rows]
        else:
            error_s = solution.calibrated_s - before.calibrated_s[rows]
        assert not (np.abs(out.column_7_s - solution.calibrated_s) > 0.51e-9).any()
        errors_ns.append(np.abs(error_s) * 1e9)
        is_out.append(out.rows)
        is_good.append(np.full(len(rows), result.assessment.verdict == GOOD))
        flagged += out.flagged
        gap_s = max(gap_s, np.diff(solution.time_s)[np.abs(np.diff(error_s)).argmax()])
    errors_ns, is_out, is_good = map(np.concatenate, (errors_ns, is_out, is_good))
    missed_ns = errors_ns[is_out & is_good].max(initial=0)
    return Faulty(
        fault.__name__ + IN_A_GAP * bool(fault is step and gap_s > LONG_GAP_S),
        missed_ns,
        missed_ns / case.scenario.noise_ns,
        errors_ns.max(),
        errors_ns[is_out].max(initial=0),
        flagged,
        int((~is_out & (errors_ns <= WRONG_NS)).sum()),
        len(errors_ns),
    )
