"""M_RTLT: from a delay modulo the ambiguity to the round-trip light time."""

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.physics import ranging, statistics
from ifms_range.physics.constants import RANGE_M_PER_S
from ifms_range.quality.journal import Journal
from ifms_range.records.corrections import Observed
from ifms_range.records.measurement import Samples


def resolve(samples: Samples, expected_s: Floats, journal: Journal) -> Observed:
    """`expected_s` is the predicted light time plus the delays that are known."""
    count, twlt_s = ranging.resolve(samples.delay_s, samples.code, samples.tone_hz, expected_s)
    ambiguity_s = ranging.ambiguity_s(samples.code, samples.tone_hz)
    off_s = np.abs(twlt_s - expected_s)
    doubtful = off_s > ambiguity_s / 4
    if doubtful.any():
        journal.warn(
            f"The prediction is over a quarter of the ambiguity from {doubtful.sum()} of"
            f" {len(count)} samples, from {timescale.iso(samples.time_s[doubtful][0])} and by up"
            f" to {off_s.max() * RANGE_M_PER_S / 1000:.0f} km. Their ranges may be wrong by whole"
            f" ambiguities of {ambiguity_s[doubtful][0] * RANGE_M_PER_S / 1000:.0f} km: use a"
            " better orbit."
        )
    elif step := statistics.first_step(
        samples.time_s, twlt_s - expected_s, 0.5 / samples.tone_hz[0]
    ):
        journal.warn(
            f"The residual steps by {step[1] * 1e9:.0f} ns at"
            f" {timescale.iso(samples.time_s[step[0]])}. Either the orbit jumps, or the receiver"
            f" slipped by whole tone periods of {1e9 / samples.tone_hz[0]:.0f} ns."
        )
    return Observed(twlt_s, count, doubtful)
