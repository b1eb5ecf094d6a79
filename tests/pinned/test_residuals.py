"""The fit of a pass, what it is taken to mean, and its normal points."""

import numpy as np
import pytest

from ifms_range.arrays import runs
from ifms_range.physics.normal_points import intervals, normal_points
from ifms_range.quality import steps, stretches
from tests.pinned import residuals
from tests.pinned.transcripts import gist, hold, numbers

# Each of these tells some fault of `make mutants` from the true code, and none turns on rounding.
SEEDS = [
    0, 26, 93, 125, 131, 136, 146, 153, 186, 229, 234, 254, 261, 268, 272, 290, 294, 301, 306,
    314, 360, 453, 458, 465, 480, 498, 520, 534, 542, 574, 612, 635, 640, 662, 667, 684, 688, 691,
    699, 717, 722, 744, 761, 770, 771, 773, 783, 797, 810, 827, 832, 881, 888, 892, 958, 969, 1013,
    1056, 1073, 1078, 1084, 1094, 1117, 1180, 1193,
]  # fmt: skip


def rows(mask):
    found = [f"{start}-{end - 1}" for start, end in runs(mask)]
    return (
        " ".join(found) if len(found) < 7 else f"{mask.sum()}, of sum {np.flatnonzero(mask).sum()}"
    )


def described(band):
    found = stretches.find(band)
    model, noise = found.model, found.model.noise
    yield f"curve {gist(model.curve_ns)}, unsure by {gist(noise.in_the_curve_ns)}"
    yield f"noise {gist(noise.size)}, of variances {numbers(*noise.variances_ns2)}"
    for each in model.changes[:8]:
        sizes = numbers(each.height_ns, each.sigma_ns, 10 * each.rate_ns_s)
        yield f"{'step' if each.is_step else 'change'} {each.before}-{each.row}: {sizes}"
    for each in model.gaps[:8]:
        yield f"{each.state} gap {each.row}: {numbers(each.height_ns, each.sigma_ns)}"
    for each in found.slips[:3]:
        yield f"slip {each.row}: {numbers(each.height_ns, each.sigma_ns)}"
    if found.level_s.any() or found.label.any():
        yield f"levels {gist(found.level_s * 1e9)}, stretches {gist(found.label)}"
    for doubt in steps.doubts(band, found):
        yield f"{doubt.verdict.word}, {doubt.topic}: {doubt.cause} {doubt.remedy}"
        if doubt.size_ns is not None:
            yield f"  {numbers(doubt.size_ns)} ns, {rows(doubt.rows) if doubt.flag else 'no flag'}"
    if found.rate_changes:
        yield f"burns {numbers(steps.burns_m_s(found))}"

    kept = np.flatnonzero(~found.outlier)
    time_s, residual_s = band.time_s[kept], band.uncorrected_residual_s[kept]
    labels = [intervals(time_s, 60), found.label[kept]]
    points = normal_points(time_s, residual_s, model.curve_ns[kept] * 1e-9, noise.of(kept), labels)
    sizes = (gist(each * 1e9) for each in (points.residual_s, points.sigma_s, points.scatter_s))
    yield f"{len(points.sample)} points, in rows of sum {points.sample.sum()}: {', '.join(sizes)}"


@pytest.mark.parametrize("seed", SEEDS)
def test_a_residual(seed):
    hold("residuals", seed, described(residuals.band(seed)))
