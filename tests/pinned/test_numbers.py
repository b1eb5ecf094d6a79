"""The numbers of whole simulated passes, from their files to their normal points."""

import json

import numpy as np
import pytest

from ifms_range.stages.output import ecsv_tables
from tests.physics.test_model import fitted
from tests.pinned import IS_RENEWED
from tests.support import ROOT
from tests.trial import days, faulty

PINS = ROOT / "tests/pinned/numbers.json"
# Other versions of the libraries, and revised Earth orientation, move a residual by picoseconds.
CLOSE = {"rel": 1e-3, "abs": 0.005, "nan_ok": True}
EXACT = {"rel": 1e-6, "abs": 1e-6}  # for these terms, which no measurement enters
TERMS = (
    "shapiro_planets", "clock", "solid_tide", "plate_motion", "station_contraction",
    "troposphere_down", "troposphere_up", "corona", "z_correction",
)  # fmt: skip


def hold(name, found):
    """`found` has a text or some numbers for each key."""
    pins = json.loads(PINS.read_text())
    if IS_RENEWED:
        pins[name] = {key: v if isinstance(v, str) else printed(v) for key, v in found.items()}
        PINS.write_text(json.dumps(pins, indent=1, sort_keys=True) + "\n")
    assert found.keys() == pins[name].keys()
    for key, pinned in pins[name].items():
        if isinstance(found[key], str):
            assert found[key] == pinned, key
        else:
            limits = EXACT if key.endswith("terms") else CLOSE
            assert list(found[key]) == pytest.approx([*map(float, pinned.split())], **limits), key


def printed(numbers):
    return " ".join(f"{number:.8g}" for number in numbers)


def some(values, count=5):
    return np.asarray(values, dtype=float)[np.linspace(0, len(values) - 1, count).astype(int)]


def judgement(band, assessment):
    diagnostics, flags = assessment.diagnostics, assessment.quality
    counts = [f"{flag}: {(flags == flag).sum()}" for flag in np.unique(flags)]
    return {
        f"{band} verdict": assessment.summary,
        f"{band} flags": ", ".join(counts),
        f"{band} sizes": [each.size_ns for each in diagnostics if each.size_ns is not None],
        f"{band} curve": some(assessment.curve_s * 1e9),
        f"{band} noise": some(assessment.noise.sigma_ns),
    }


@pytest.mark.parametrize("kind", days.KINDS)
def test_an_orbiters_day(tmp_path, kind):
    plan, found = days.planned(1, days.KINDS[kind]), {}
    for band, result in days.simulate(tmp_path, plan).results(**plan.sections).items():
        points, columns = (
            result.points,
            ecsv_tables.corrections_table(result.solution, result.assessment)[0],
        )
        found |= judgement(band, result.assessment) | {
            f"{band} points": some(points.residual_s * 1e9),
            f"{band} their times": some(np.diff(points.time_s)),
            f"{band} sigma": some(points.sigma_s * 1e9),
            f"{band} plasma_sigma": some(points.plasma_sigma_s * 1e9),
            f"{band} terms": [columns[name][0][-1] * 1e9 for name in TERMS],
            f"{band} plasma": some(result.solution.plasma.total_s * 1e9),
            f"{band} rate": some(result.solution.prediction.rate * 1e9, 2),
        }
    hold(kind, found)


@pytest.mark.parametrize("seed", range(len(faulty.FAULTS)))
def test_a_faulty_pass(tmp_path, seed):
    fault, found = faulty.FAULTS[seed], {}
    case = faulty.sound_case(tmp_path, seed, fault is faulty.one_band_slipped_throughout)
    fault(case)
    for band, assessment in ((b, r.assessment) for b, r in faulty.judged(case).items()):
        found |= judgement(band, assessment)
    hold(f"fault {seed}, {fault.__name__}", found)


def hard_series(seed):
    """Noise with a gap, a change of rate, a faint burst, a jump that takes a while, and a step."""
    random = np.random.default_rng(seed)
    time_s = np.delete(np.arange(3000.0), slice(gap := random.integers(2500), gap + 100))
    residual_ns = random.normal(0, 2.5, len(time_s)) * np.where(time_s > 1500, 1 + seed % 3, 1)
    at_s = random.uniform(0, 3000, 4)
    residual_ns += random.choice([0, 0.3]) * np.maximum(time_s - at_s[0], 0)
    residual_ns += random.uniform(5, 25) * (np.abs(time_s - at_s[1]) < random.integers(3, 20))
    residual_ns += random.choice([0, 60]) * np.clip((time_s - at_s[2]) / 40, 0, 1)
    residual_ns += random.choice([0, 15, 200]) * (time_s > random.choice([at_s[3], 1]))
    return time_s, residual_ns


@pytest.mark.parametrize("seed", [0, 1, 19, 35, 103, 108, 149, 200])
def test_rounding_decides_nothing(seed):
    """In each of these, two events explain exactly the same. Another processor rounds otherwise."""
    time_s, residual_ns = hard_series(seed)
    model = fitted(time_s, residual_ns)
    for rounding_ns in np.random.default_rng(0).normal(0, 1e-11, (3, len(time_s))):
        again = fitted(time_s, residual_ns + rounding_ns)
        assert np.array_equal(again.outlier, model.outlier)
        # A picosecond is the last digit of a normal point.
        assert np.abs(again.curve_ns - model.curve_ns).max() < 1e-3
