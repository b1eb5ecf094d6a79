"""The range to the planet against its sigma, on orbits with the forces that the model lacks."""

import tempfile
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from ifms_range.mission import tables
from ifms_range.mission.analysis import analyse
from ifms_range.mission.entries import make_entry
from ifms_range.residuals.normal_points import Points
from ifms_range.store.publishing import record_of
from ifms_range.store.states import Index, Product, State
from tests.trial import days

OFF_M = (1, 10, 100, 300)


def _lasting(length_s, pericentre=None):
    def kind(plan):
        plan.length_s, plan.period_s, plan.has_wind = length_s, 10.0, True
        # Anywhere on an orbit of 7.5 hours, unless the kind says where.
        anywhere = plan.random.uniform(-13_500, 13_500) / length_s
        plan.pericentre = plan.random.uniform(*pericentre) if pericentre else anywhere

    return kind


KINDS = {
    "20 minutes": [_lasting(1200.0), days.other_forces],
    "two hours": [_lasting(7200.0), days.other_forces],
    "a pericentre": [_lasting(10_800.0, (0.3, 0.7)), days.other_forces],
    "a burn": [_lasting(7200.0), days.other_forces, days.burn],
    "near the Sun": [_lasting(7200.0), *days.NEAR_THE_SUN["near the Sun, X/X"], days.other_forces],
    "two hours, no other forces": [_lasting(7200.0)],
}
CASES = [(kind, m) for kind, m in product(KINDS, OFF_M) if m == 1 or "no other" not in kind]


def planned(kind, off_m, seed):
    plan = days.planned([seed, off_m, list(KINDS).index(kind)], KINDS[kind])
    plan.off_km = off_m / 1000
    return plan


def entry_of(record):
    return make_entry(Product(record.product, State.CURRENT), record, Points.of(record.points))


def try_pass(kind, off_m, seed):
    with tempfile.TemporaryDirectory() as folder:
        return entry_of(record_of(days.simulate(folder, planned(kind, off_m, seed)).results()["X"]))


def errors_ns(entries):
    """Of each row of ranges.ecsv: the error, the plain mean's error, and sigma.

    The passes were simulated with the ephemeris that predicts them, and without a bias.
    """
    by_name = {f"{number}": entry for number, entry in enumerate(entries)}
    # Two passes may have drawn one day, so each is moved to a day of its own.
    moved = [
        replace(entry, product=name, time_s=(s := int(name) * 86400.0), first_s=s, last_s=s)
        for name, entry in by_name.items()
    ]
    table = {name: each[0] for name, each in tables.ranges(analyse(moved, Index([]))).items()}
    true_s = np.array([by_name[name].to_target_s for name in table["product"]])
    error_s = table["twlt"] - true_s
    return 1e9 * np.array([error_s, error_s + table["orbit_correction"], table["sigma"]])


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def findings(kind, off_m, entries):
    """Yield each finding, and whether it meets its rule."""
    alone = np.hstack([errors_ns([entry]) for entry in entries])
    for how, (error, plain, sigma) in {"alone": alone, "mission": errors_ns(entries)}.items():
        ratio = rms(error / sigma)
        is_met = (0.5 if how == "mission" else 0) <= ratio <= 1.5
        if (kind, off_m) == ("a pericentre", 100):
            is_met &= rms(error) <= rms(plain) / 5
        if kind.startswith("two hours") and off_m == 1:
            is_met &= rms(error) <= rms(plain) + 2
        sizes = f"{rms(plain):.1f} ns become {rms(error):.1f}, {ratio:.2f} times sigma"
        yield f"{kind}, {off_m} m, {how}: {sizes}, in {len(error)} ranges", is_met


def of_the_ranges(pool, seeds):
    for kind, off_m in CASES:
        entries = list(pool.map(partial(try_pass, kind, off_m), seeds))
        yield from findings(kind, off_m, entries)
