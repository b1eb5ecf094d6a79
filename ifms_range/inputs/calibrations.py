"""Choose the calibration run that gives the equipment delay of a pass."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.excerpts import some_of
from ifms_range.inputs.recordings import Pass, Recording
from ifms_range.physics.ranging import are_at_an_end, outliers, unevenness_s

WINDOW_S = timescale.DAY_S
NEAR_S = 6 * 3600.0  # a run this shortly before the pass has priority over any after it
_DRIFT_WINDOW_S = (
    timescale.DAY_S / 2
)  # a run beyond this belongs to the next or the last day's pass

FULL_RUN = 30  # valid samples; with fewer, the receiver's loops have hardly settled
SAME_UPLINK_HZ = 100e3  # channels are at least 340 kHz apart
NOISY_RUN_NS = 20.0
UNEVEN_RUN_NS = 10.0  # within a run, or between it and the pass
SHORTEST_DELAY_NS, LONGEST_DELAY_NS = 100.0, 100_000.0

_REASONS = (
    "it has no valid sample",
    "it has another uplink frequency",
    "it is for another spacecraft",
    "it is short, with too few valid samples",
    "its delay is not stable",
    "it is not shortly before the pass",
    "it is further in time from the pass",
)


class _Rank(NamedTuple):
    """Orders the runs, the lowest first. The first field that differs gives the reason."""

    no_valid_sample: bool
    other_uplink: bool
    other_spacecraft: bool
    short: bool
    unsteady: bool
    not_shortly_before: bool
    gap_s: float

    @property
    def shortcomings(self) -> tuple[object, ...]:
        """Return all but the two fields that are about the run's time."""
        return self[:-2]


def is_short(run: Recording) -> bool:
    """Return whether a run has too few valid samples for the receiver to have settled."""
    return run.valid_samples is not None and run.valid_samples < FULL_RUN


def is_steady(delay_s: Floats) -> bool:
    """Return whether a run's valid samples keep one plausible level, with little noise."""
    is_outlier = outliers(delay_s)
    kept_s = delay_s[~is_outlier]
    return bool(
        not are_at_an_end(is_outlier)
        and kept_s.std() * 1e9 <= NOISY_RUN_NS
        and unevenness_s(kept_s) * 1e9 <= UNEVEN_RUN_NS
        and SHORTEST_DELAY_NS < kept_s.mean() * 1e9 < LONGEST_DELAY_NS
    )


def is_of_another_spacecraft(run: Recording, ranging: Recording) -> bool:
    return run.files[0].spacecraft_id not in ("", ranging.files[0].spacecraft_id)


def is_on_another_uplink(run: Recording, ranging: Recording) -> bool:
    theirs_hz, ours_hz = run.uplink_hz, ranging.uplink_hz
    return bool(theirs_hz and ours_hz and abs(theirs_hz - ours_hz) > SAME_UPLINK_HZ)


def _is_before(run: Recording, ranging: Recording) -> bool:
    return run.first_s <= ranging.first_s


def _rank(run: Recording, ranging: Recording) -> _Rank:
    return _Rank(
        run.valid_samples == 0,
        is_on_another_uplink(run, ranging),
        is_of_another_spacecraft(run, ranging),
        is_short(run),
        not all(file.is_steady for file in run.files),
        not (_is_before(run, ranging) and run.gap_s(ranging) <= NEAR_S),
        run.gap_s(ranging),
    )


def falls_short(run: Recording, ranging: Recording) -> bool:
    """Return whether a run has any defect other than its distance in time from the pass."""
    return any(_rank(run, ranging).shortcomings)


def _with_corrected_uplink(runs: list[Recording], ranging: Recording) -> list[Recording]:
    """Apply a pass's corrected uplink to its spacecraft's runs whose headers share its error.

    If a run near the pass states the right frequency, the runs' headers are taken as they are.
    """
    as_recorded = replace(ranging, corrected_uplink_hz=None)

    def is_own_and_on(run: Recording, reference: Recording) -> bool:
        return bool(run.uplink_hz and reference.uplink_hz) and not (
            is_of_another_spacecraft(run, ranging) or is_on_another_uplink(run, reference)
        )

    if any(is_own_and_on(run, ranging) and run.gap_s(ranging) <= NEAR_S for run in runs):
        return runs
    return [
        replace(run, corrected_uplink_hz=ranging.corrected_uplink_hz)
        if is_own_and_on(run, as_recorded)
        else run
        for run in runs
    ]


def choose(
    ranging: Recording, near: Iterable[Recording]
) -> tuple[tuple[Recording, ...], Recording | None, Recording | None]:
    """Return the runs in order of priority, the run to use, and the run that gives the drift."""
    same_bands = [run for run in near if run.bands in (ranging.bands, f"?/{ranging.bands[-1]}")]
    same_bands = _with_corrected_uplink(same_bands, ranging)
    runs = tuple(sorted(same_bands, key=lambda run: (_rank(run, ranging), -run.first_s)))
    if not runs or runs[0].valid_samples == 0:
        return runs, None, None
    drift_runs = (
        run
        for run in runs
        if _is_before(run, ranging) != _is_before(runs[0], ranging)
        and _rank(run, ranging).shortcomings == _rank(runs[0], ranging).shortcomings
        and run.gap_s(ranging) <= _DRIFT_WINDOW_S
    )
    return runs, runs[0], next(drift_runs, None)


def log_lines(ranging_pass: Pass) -> Iterator[str]:
    """Yield the log's lines on which run is used, and why each other run is not."""
    ranging, chosen = ranging_pass.ranging, ranging_pass.calibration
    best = _rank(chosen, ranging) if chosen else (False,) * len(_REASONS)
    unused = []
    for run in (run for run in ranging_pass.runs if not chosen or run.paths != chosen.paths):
        reasons = zip(_REASONS, _rank(run, ranging), best, strict=True)
        reason = next(
            (message for message, own, winning in reasons if own != winning), "it is earlier"
        )
        unused.append(f"{_described(run, ranging)} ({reason})")
    used = f"The calibration {_described(chosen, ranging)}" if chosen else "No calibration"
    why = f"; not used: {some_of(unused, 8, '; ')}" if unused else "; there is no other"
    if ranging_pass.runs:
        yield f"{used} is used{why}"
    if chosen and chosen.corrected_uplink_hz:
        yield (
            "The calibration's header has the same uplink frequency as the pass's, so it gets the"
            " same correction"
        )


def _described(run: Recording, ranging: Recording) -> str:
    side = "before" if _is_before(run, ranging) else "after"
    return f"{os.path.basename(run.paths[0])} ({run.gap_s(ranging) / 3600:.1f} h {side})"
