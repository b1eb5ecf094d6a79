"""Collect all that a pass's files are made from, including its normal points."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ifms_range.inputs.choices import Choices
from ifms_range.inputs.plan import PassPlan
from ifms_range.inputs.recordings import DIFFERENTIAL
from ifms_range.physics import orbit_error
from ifms_range.physics.constants import NEAR_TARGET_KM, USUAL_ELECTRONS_CM3
from ifms_range.quality.assessment import Assessment
from ifms_range.residuals.normal_points import Points, intervals, normal_points
from ifms_range.residuals.orbit_fit import Arc, OrbitFit, fit_orbit
from ifms_range.residuals.segments import NOISY_S, ResidualSegments
from ifms_range.spice.prediction import Orbits, to_target_s
from ifms_range.stages.iono_cal import Solution
from ifms_range.stages.output.electron_content import electron_content

# The orbit's fit takes means that outlast the noise's correlation; its cost limits their number.
_SHORTEST_MEAN_S, _MOST_MEANS = 120.0, 24


@dataclass(frozen=True)
class Result:
    """A processed pass: its plan, ranges, assessment, choice of inputs and normal points."""

    plan: PassPlan
    solution: Solution
    assessment: Assessment
    choices: Choices
    points: Points

    @property
    def inputs(self) -> list[tuple[str, str]]:
        """Return the role and the path of each file of the plan that the result depends on."""
        plasma = self.solution.plasma
        return self.plan.inputs.listed(plasma.consulted, plasma.ionosphere_share.consulted)

    @cached_property
    def orbit_fit(self) -> OrbitFit | None:
        """Return the fit of the orbit's error, or None without an orbit about the target."""
        return fit_the_orbit(self.solution, self.assessment, self.points)


def compress(
    solution: Solution, assessment: Assessment, orbits: Orbits, fits: Mapping[str, ResidualSegments]
) -> Points:
    """Average the residuals into normal points. None spans a step or a change of plasma source."""
    prediction, plasma = solution.prediction, solution.plasma
    kept = np.flatnonzero(~assessment.segments.outlier)
    time_s, (down, up) = solution.time_s[kept], plasma.source
    interval = intervals(time_s, solution.ranging_pass.options.output.normal_point_interval_s)
    labels = [interval, assessment.segments.label[kept], down[kept], up[kept]]
    labels.append(assessment.withheld[kept].astype(np.int64))
    points = normal_points(
        time_s,
        solution.residual_s[kept],
        assessment.curve_s[kept],
        assessment.noise.of(kept),
        labels,
    )

    rows = kept[points.sample]
    quality = np.bitwise_or.reduceat(assessment.quality[kept], points.starts)
    plasma_sigma_s = np.add.reduceat(solution.plasma_sigma_s[kept], points.starts) / points.counts
    # What two bands measure is noisy, so it is averaged as the residual is.
    mean_plasma_s = np.add.reduceat(plasma.total_s[kept], points.starts) / points.counts
    plasma_s = np.where(down[rows] == DIFFERENTIAL, mean_plasma_s, plasma.total_s[rows])
    is_off_target = (prediction.target_distance_km > NEAR_TARGET_KM) | ~prediction.is_tied_to_target
    # After a burn that the orbit lacks, the residual includes the drift from that orbit.
    burns = (each for each in assessment.segments.rate_changes if each.is_in_kd1 is not False)
    last_on_orbit = min((burn.change.before for burn in burns), default=len(solution.time_s))
    is_after_a_burn = np.maximum.reduceat(kept, points.starts) > last_on_orbit
    target_offset_s = to_target_s(orbits.route, solution.time_s[rows], orbits.kernels)
    return Points(
        time_s=solution.time_s[rows],
        residual_s=points.residual_s,
        sigma_s=points.sigma_s,
        scatter_s=points.scatter_s,
        samples=points.counts.astype(np.float64),
        quality=quality.astype(np.float64),
        predicted_s=solution.predicted_s[rows],
        taken_off_s=solution.delays.known_s[rows] + plasma_s,
        troposphere_s=solution.troposphere.total_s[rows],
        to_target_s=np.where(is_off_target[rows] | is_after_a_burn, np.nan, target_offset_s),
        solar_wind_s=np.where(down[rows] == DIFFERENTIAL, 0.0, solution.solar_wind_s[rows]),
        corona_s=plasma.corona_s[rows],
        elevation_deg=prediction.down.sight.elevation_deg[rows],
        sun_angle_deg=prediction.down.sun_angle_deg[rows],
        plasma_sigma_s=plasma_sigma_s,
        source=down[rows].astype(np.float64),
        withheld=assessment.withheld[rows].astype(np.float64),
        **electron_content(solution, fits, kept, points),
    )


def fit_the_orbit(solution: Solution, assessment: Assessment, points: Points) -> OrbitFit | None:
    """Fit the orbit's error to the samples of the normal points that give the pass's range.

    The samples are averaged afresh, so that the result does not depend on the points' interval.
    """
    prediction, time_s = solution.prediction, solution.time_s
    distance_km, terms = prediction.target_distance_km, prediction.orbit_terms
    if not (distance_km > 0).all() or distance_km.max() > NEAR_TARGET_KM:
        return None
    chosen, _ = points.for_the_range(list(prediction.target_jumps_s))
    is_chosen = np.isin(np.arange(len(points.time_s)), chosen)
    kept = np.flatnonzero(~assessment.segments.outlier)
    kept = kept[np.repeat(is_chosen, points.samples.astype(np.int64))]
    count = int(np.clip(np.ptp(time_s[kept]) / _SHORTEST_MEAN_S, 1, _MOST_MEANS))
    means = normal_points(
        time_s[kept],
        solution.residual_s[kept],
        assessment.curve_s[kept],
        assessment.noise.of(kept),
        [np.arange(len(kept)) * count // len(kept)],
    )
    rows, partials = kept[means.sample], orbit_error.partials(time_s, distance_km, terms)
    radian_s = float(distance_km.mean() / max(terms["orbit_speed"].mean(), 1e-9))
    boundaries = prediction.boundaries
    jumps_s2 = boundaries.jump_s**2 + (boundaries.rate_jump * radian_s) ** 2
    passed_s2 = np.append(0.0, np.cumsum(jumps_s2))[
        boundaries.time_s.searchsorted(time_s[rows], "right")
    ]
    has_two_bands = solution.plasma.is_differential[rows]
    arc = Arc(
        time_s=time_s[rows] - time_s[0],
        residual_ns=means.residual_s * 1e9,
        noise_ns=np.nan_to_num(means.sigma_s * 1e9, nan=NOISY_S * 1e9),
        share=means.counts / len(kept),
        partials=partials[:, rows],
        responses_s=orbit_error.impulse_responses(time_s, terms, rows),
        gravity=(distance_km.min() / distance_km[rows]) ** 2,
        radian_s=radian_s,
        jump_ns=np.sqrt(np.diff(passed_s2, prepend=passed_s2[0])) * 1e9,
        wind_ns=1e9 * USUAL_ELECTRONS_CM3 * np.mean(solution.solar_wind_s[rows] * ~has_two_bands),
        two_band_ns=1e9 * np.mean(solution.plasma_sigma_s[rows] * has_two_bands),
        troposphere_ns=solution.troposphere.total_s[rows] * 1e9,
    )
    mean_s = np.average(points.residual_s[chosen], weights=points.samples[chosen])
    return fit_orbit(arc, float(mean_s) * 1e9)
