"""One day's maps of the ionosphere, predicted from other days' (Annex B)."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.physics import collocation, harmonics
from ifms_range.physics.tec_maps import Maps

FEWEST_DAYS = 14  # half a solar rotation; fewer give no autocovariance to speak of
USUAL_DAYS, MOST_DAYS = 54, 1168  # two solar rotations; Annex B's own history

_DEGREE = 15  # as CODE's maps have
_STEP_S, _WHOLE_DAY_S = 7200.0, 18 * 3600.0


def _is_whole(day: int, maps: Maps) -> bool:
    wide = np.ptp(maps.latitudes_deg) >= 150 and np.ptp(maps.longitudes_deg) >= 330
    long = np.ptp(np.r_[_times_of_day_s(day, maps), timescale.DAY_S / 2]) >= _WHOLE_DAY_S
    return bool(wide and long and len(maps.heights_km) == 1)


def forecast(history: Iterable[tuple[int, Maps]], day: int) -> tuple[Maps | None, list[int]]:
    """The maps, unless too few days serve, and those days. The history comes nearest first.

    The grid and the times of day are those that most of the nearest whole days have. A day that
    lacks any of them does not serve.
    """
    usable = ((each, maps) for each, maps in history if _is_whole(each, maps))
    if not (nearest := list(islice(usable, 2 * FEWEST_DAYS))):
        return None, []
    model, times_s = max(
        ((maps, _thinned(_times_of_day_s(each, maps))) for each, maps in nearest),
        key=lambda model: sum(_fits(model[0], model[1], each, maps) for each, maps in nearest),
    )
    degree = min(_DEGREE, len(model.latitudes_deg) - 1, len(model.longitudes_deg) // 2 - 1)
    basis, analysis = harmonics.on_grid(
        tuple(model.latitudes_deg), tuple(model.longitudes_deg), degree
    )

    coefficients: dict[int, Floats] = {}
    unresolved = np.zeros((len(times_s), len(basis)))  # squares of what the harmonics leave
    for each, maps in chain(nearest, usable):
        if each not in coefficients and (tecu := _like(model, times_s, each, maps)) is not None:
            coefficients[each] = tecu @ analysis.T
            unresolved += (tecu - coefficients[each] @ basis.T) ** 2
    if len(days := list(coefficients)) < FEWEST_DAYS:
        return None, days

    found = collocation.predict(np.array(days), np.array(list(coefficients.values())), day)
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


def _times_of_day_s(day: int, maps: Maps) -> Floats:
    """Of that day's maps, with the midnight that ends it."""
    times_s = np.round(timescale.fractional_days(maps.epochs_s) - day, 8) * timescale.DAY_S
    return times_s.round()[(times_s >= 0) & (times_s <= timescale.DAY_S)]


def _thinned(times_s: Floats) -> Floats:
    return times_s[np.unique(times_s // _STEP_S, return_index=True)[1]]


def _fits(model: Maps, times_s: Floats, day: int, maps: Maps) -> bool:
    return model.has_grid_of(maps) and set(times_s) <= set(_times_of_day_s(day, maps))


def _like(model: Maps, times_s: Floats, day: int, maps: Maps) -> Floats | None:
    if not _fits(model, times_s, day, maps):
        return None
    rows = np.abs(maps.epochs_s - (timescale.midnight_s(day) + times_s)[:, None]).argmin(axis=1)
    tecu: Floats = maps.tecu[rows].reshape(len(rows), -1)
    return tecu if np.isfinite(tecu).all() else None


def round_the_clock(maps: Maps) -> Maps:
    """Maps from 01:00 to 23:00 reach no midnight, so each end borrows the other's."""
    if (epochs_s := maps.epochs_s)[-1] - epochs_s[0] >= timescale.DAY_S:
        return maps
    rows = np.arange(-1, len(epochs_s) + 1)
    return replace(
        maps,
        epochs_s=epochs_s[rows % len(epochs_s)] + timescale.DAY_S * (rows // len(epochs_s)),
        tecu=maps.tecu[rows % len(epochs_s)],
        rms_tecu=None if maps.rms_tecu is None else maps.rms_tecu[rows % len(epochs_s)],
    )
