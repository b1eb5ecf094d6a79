"""Steps in a series of values that should be level, such as a unit's equipment delay."""

from collections.abc import Iterator

import numpy as np

from ifms_range.arrays import Floats
from ifms_range.physics import statistics

SMALLEST_NS = 5.0  # New Norcia's delay is only required to stay within 4 ns over a pass
SIDE, _FEWEST = 8, 4  # values on either side: at most, and at least
_SIGMAS = 4.0  # a straight drift across both sides gives 3.2
_SIGMA_PER_MEAN_DEVIATION = 1.25


def find(values_ns: Floats) -> Iterator[tuple[int, float]]:
    """The index after each step and its size, from the medians before and after."""
    if len(values_ns) < 2 * _FEWEST:
        return
    padded = np.pad(values_ns, SIDE, constant_values=np.nan)
    places = np.arange(_FEWEST, len(values_ns) - _FEWEST + 1)
    windows = padded[places[:, None] + np.arange(2 * SIDE)].reshape(-1, 2, SIDE)
    medians_ns = np.nanmedian(windows, axis=2)
    misfit_ns = np.nanmean(np.abs(windows - medians_ns[:, :, None]), axis=(1, 2))
    jitter_ns = statistics.robust_sigma(np.diff(values_ns)) / np.sqrt(2)
    sigma_ns = np.maximum(_SIGMA_PER_MEAN_DEVIATION * misfit_ns, jitter_ns)
    size_ns = medians_ns[:, 1] - medians_ns[:, 0]
    candidates = np.flatnonzero(np.abs(size_ns) > np.maximum(_SIGMAS * sigma_ns, SMALLEST_NS))
    taken: list[int] = []
    for at in sorted(candidates.tolist(), key=lambda at: misfit_ns[at] / abs(size_ns[at])):
        if all(abs(at - other) >= SIDE for other in taken):
            taken.append(at)
            yield int(places[at]), float(size_ns[at])
