"""Forecast a day's global TEC maps from other days' (MEX-MRS-IGM-DS-3036, Annex B).

Each map is expanded in spherical harmonics, and each coefficient is predicted by least-squares
collocation. Two things differ from the specification. The trend has only the periods that the
history supports, since the others diverge. And the autocovariance is tapered, since its far lags
are mostly noise.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain, islice

import numpy as np
from scipy import special

from ifms_range import timescale
from ifms_range.arrays import Floats, Ints
from ifms_range.physics.tec_maps import Maps

# The periods of equation 2, each with the days of history that it takes.
_PERIODS_DAYS = {11 * 365.25: 1000, 365.25: 365, 365.25 / 2: 183}
_TAPER_DAYS = (27, 120)  # a solar rotation, and the longest lag of figure 6
_NOISE_FRACTION = (
    0.001  # of the variance; equation 4's noise, which IONEX does not give by coefficient
)

FEWEST_DAYS = 14  # half a solar rotation; fewer give no autocovariance to speak of
USUAL_DAYS, MOST_DAYS = 54, 1168  # two solar rotations; Annex B's own history

_DEGREE = 15  # as CODE's maps have
_STEP_S, _WHOLE_DAY_S = 7200.0, 18 * 3600.0


@dataclass(frozen=True)
class Predicted:
    """Holds the result of the collocation for one day."""

    values: Floats  # by time of day and series
    variances: Floats  # of each series' prediction
    anomalies: Floats  # the history minus its trend


def forecast(history: Iterable[tuple[int, Maps]], day: int) -> tuple[Maps | None, list[int]]:
    """Return the forecast maps, or None with too few usable days, and the days that were used.

    The history must come nearest day first. The grid and the times of day are those that most of
    the nearest complete days have. A day that lacks any of them is not used.
    """
    usable = ((each, maps) for each, maps in history if _is_complete(each, maps))
    if not (nearest := list(islice(usable, 2 * FEWEST_DAYS))):
        return None, []
    model, times_s = max(
        ((maps, _thinned(_times_of_day_s(each, maps))) for each, maps in nearest),
        key=lambda model: sum(
            _has_grid_and_times(model[0], model[1], each, maps) for each, maps in nearest
        ),
    )
    degree = min(_DEGREE, len(model.latitudes_deg) - 1, len(model.longitudes_deg) // 2 - 1)
    basis, analysis = on_grid(tuple(model.latitudes_deg), tuple(model.longitudes_deg), degree)

    coefficients: dict[int, Floats] = {}
    unresolved = np.zeros((len(times_s), len(basis)))  # squares of what the harmonics leave
    for each, maps in chain(nearest, usable):
        if (
            each not in coefficients
            and (tecu := _tecu_on_grid(model, times_s, each, maps)) is not None
        ):
            coefficients[each] = tecu @ analysis.T
            unresolved += (tecu - coefficients[each] @ basis.T) ** 2
    if len(days := list(coefficients)) < FEWEST_DAYS:
        return None, days

    found = predict(np.array(days), np.array(list(coefficients.values())), day)
    # The error is spread over the globe as the changes from day to day were.
    share = found.variances.sum() / (np.mean(found.anomalies**2, axis=(0, 1)).sum() + 1e-12)
    variance = share * np.mean((found.anomalies[:USUAL_DAYS] @ basis.T) ** 2, axis=0)
    shape = (len(times_s), *model.tecu.shape[1:])
    return replace(
        model,
        epochs_s=timescale.midnight_s(day) + times_s,
        tecu=np.maximum(found.values @ basis.T, 0).round(1).reshape(shape),
        rms_tecu=np.sqrt(variance + unresolved / len(days)).round(1).reshape(shape),
        extra_height_km=None,
    ), days


def _is_complete(day: int, maps: Maps) -> bool:
    """Return whether single-layer maps cover nearly all of the globe and of the day."""
    wide = np.ptp(maps.latitudes_deg) >= 150 and np.ptp(maps.longitudes_deg) >= 330
    long = np.ptp(np.r_[_times_of_day_s(day, maps), timescale.DAY_S / 2]) >= _WHOLE_DAY_S
    return bool(wide and long and len(maps.heights_km) == 1)


def _times_of_day_s(day: int, maps: Maps) -> Floats:
    """Return the times of that day's maps from its start, including the midnight that ends it."""
    times_s = np.round(timescale.fractional_days(maps.epochs_s) - day, 8) * timescale.DAY_S
    return times_s.round()[(times_s >= 0) & (times_s <= timescale.DAY_S)]


def _thinned(times_s: Floats) -> Floats:
    """Return the first of the times in each step of `_STEP_S`."""
    return times_s[np.unique(times_s // _STEP_S, return_index=True)[1]]


def _has_grid_and_times(model: Maps, times_s: Floats, day: int, maps: Maps) -> bool:
    """Return whether a day's maps have the model's grid and all of the given times."""
    return model.has_grid_of(maps) and set(times_s) <= set(_times_of_day_s(day, maps))


def _tecu_on_grid(model: Maps, times_s: Floats, day: int, maps: Maps) -> Floats | None:
    """Return a day's TEC at the given times, a row for each; None if any value is missing."""
    if not _has_grid_and_times(model, times_s, day, maps):
        return None
    rows = np.abs(maps.epochs_s - (timescale.midnight_s(day) + times_s)[:, None]).argmin(axis=1)
    tecu: Floats = maps.tecu[rows].reshape(len(rows), -1)
    return tecu if np.isfinite(tecu).all() else None


def round_the_clock(maps: Maps) -> Maps:
    """Extend maps that span less than a day periodically, so that they cover both midnights."""
    if (epochs_s := maps.epochs_s)[-1] - epochs_s[0] >= timescale.DAY_S:
        return maps
    rows = np.arange(-1, len(epochs_s) + 1)
    return replace(
        maps,
        epochs_s=epochs_s[rows % len(epochs_s)] + timescale.DAY_S * (rows // len(epochs_s)),
        tecu=maps.tecu[rows % len(epochs_s)],
        rms_tecu=None if maps.rms_tecu is None else maps.rms_tecu[rows % len(epochs_s)],
    )


def basis(latitudes_deg: Floats, longitudes_deg: Floats, degree: int) -> Floats:
    """Return the spherical harmonics, of mean square one, with a row for each grid point."""
    legendre = special.sph_legendre_p_all(degree, degree, np.radians(90 - latitudes_deg))[0]
    columns = []
    for m in range(degree + 1):
        # SciPy's functions have a norm of one on the sphere, and the Condon-Shortley phase.
        scale = (-1) ** m * np.sqrt(4 * np.pi * (2 if m else 1))
        angle = m * np.radians(longitudes_deg)
        waves = (np.cos(angle), np.sin(angle))[: 2 if m else 1]
        for n in range(m, degree + 1):
            columns += [np.outer(scale * legendre[n, m], wave).ravel() for wave in waves]
    return np.column_stack(columns)


@lru_cache(maxsize=1)  # it takes longer than a forecast
def on_grid(
    latitudes_deg: tuple[float, ...], longitudes_deg: tuple[float, ...], degree: int
) -> tuple[Floats, Floats]:
    """Return the basis, and the matrix that fits its coefficients to a map, weighted by area."""
    harmonics = basis(np.array(latitudes_deg), np.array(longitudes_deg), degree)
    weighted = harmonics.T * np.cos(np.radians(latitudes_deg)).repeat(len(longitudes_deg))
    return harmonics, np.linalg.pinv(weighted @ harmonics, 1e-10, hermitian=True) @ weighted


def predict(days: Ints, values: Floats, day: int) -> Predicted:
    """Predict the series on `day` by least-squares collocation.

    `values` are indexed by day, time of day and series. A day's times share one covariance.
    """
    count, span = len(days), int(np.ptp(days)) + 1
    every = np.r_[days, day] - day
    angles = [
        2 * np.pi * every / period for period, needed in _PERIODS_DAYS.items() if count >= needed
    ]
    design = np.column_stack([np.ones(count + 1), *map(np.cos, angles), *map(np.sin, angles)])
    trend = np.tensordot(design @ np.linalg.pinv(design[:-1]), values, 1)
    anomalies = values - trend[:-1]

    taper_days = int(np.clip(count / 10, *_TAPER_DAYS))
    filled = np.zeros((span, *values.shape[1:]))
    filled[days - days.min()] = anomalies
    lags, size = np.arange(taper_days + 1), 2 ** (span + taper_days).bit_length()
    power = (np.abs(np.fft.rfft(filled, size, axis=0)) ** 2).sum(axis=1)
    sums = np.fft.irfft(power, axis=0)[lags]  # of the products at each lag
    covariance = sums.T * _parzen(lags / taper_days) / (count * values.shape[1])  # equation 6
    noise = _NOISE_FRACTION * covariance[:, :1, None] + 1e-12
    covariance += covariance[:, :1]  # the trend's own error, which the nearest days share

    near = np.argsort(np.abs(days - day), kind="stable")[:taper_days]
    among = covariance[:, np.abs(days[near, None] - days[near]).clip(max=taper_days)]
    among += noise * np.eye(len(near))
    towards = covariance[:, np.abs(days[near] - day).clip(max=taper_days)]
    weights = np.linalg.solve(among, towards[..., None])[..., 0]  # equation 5
    return Predicted(
        trend[-1] + np.einsum("sd,dts->ts", weights, anomalies[near]),
        covariance[:, 0] - np.sum(weights * towards, axis=1),
        anomalies,
    )


def _parzen(share: Floats) -> Floats:
    """Return the Parzen window, which keeps an autocovariance positive definite."""
    return np.where(share < 0.5, 1 - 6 * share**2 * (1 - share), 2 * (1 - share) ** 3)
