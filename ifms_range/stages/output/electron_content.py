"""Average the electron content that two bands measure into the normal points of a pass."""

from collections.abc import Mapping

import numpy as np

from ifms_range.arrays import Floats, Ints
from ifms_range.physics.plasma import content_from_bands_tecu, delay_s
from ifms_range.residuals.normal_points import ELECTRON_CONTENT, NormalPoints
from ifms_range.residuals.segments import ResidualSegments
from ifms_range.stages.iono_cal import Solution


def electron_content(
    solution: Solution, fits: Mapping[str, ResidualSegments], kept: Ints, points: NormalPoints
) -> dict[str, Floats]:
    """Return the fields of `Points` that describe the downlink's electron content.

    `points` averages the rows `kept`. A point that two bands do not correct gets NaN.
    """
    plasma, down, rows = solution.plasma, solution.prediction.down, kept[points.sample]
    if not (plasma.has_differential and solution.other_band):
        return dict.fromkeys(ELECTRON_CONTENT, np.full(len(rows), np.nan))

    def mean(values: Floats) -> Floats:
        means: Floats = np.add.reduceat(values[kept], points.starts) / points.counts
        return means

    own_hz, other_hz = solution.measurement.link.downlink_hz, solution.other_band.downlink_hz
    per_ns_tecu = content_from_bands_tecu(np.full(len(rows), 1e-9), *sorted((own_hz, other_hz)))
    distance_km, latitude_deg = down.closest_to_sun
    found = {
        "content_tecu": mean(plasma.legs_s[0]) / delay_s(np.array(1.0), own_hz),
        "noise_tecu": per_ns_tecu * _noise_ns(solution, fits, kept, points),
        "ionosphere_tecu": mean(plasma.ionosphere_share.tecu),
        "unit_wind_tecu": mean(down.solar_wind_tecu),
        "per_ns_tecu": per_ns_tecu,
        "solar_distance_km": distance_km[rows],
        "solar_latitude_deg": latitude_deg[rows],
    }
    return {name: np.where(plasma.is_differential[rows], v, np.nan) for name, v in found.items()}


def _noise_ns(
    solution: Solution, fits: Mapping[str, ResidualSegments], kept: Ints, points: NormalPoints
) -> Floats:
    """Return the sigma of each point's mean of column 9, from the two receivers' noise."""
    time_s, partner = solution.time_s[kept], solution.differential.partner[kept]
    share = 1 / np.repeat(points.counts, points.counts)
    variance_ns2 = np.zeros(len(points.starts))
    for number, band in enumerate((solution, *solution.others)):
        if (takes_part := (partner == number) | (number == 0)).any():
            noise = fits[band.ranging_pass.name].model.noise.of_receivers
            weights = takes_part * share * np.interp(time_s, band.time_s, noise.scale)
            variance_ns2 += noise.sigma_of_sums_ns(time_s, weights, points.starts) ** 2
    return np.sqrt(variance_ns2)
