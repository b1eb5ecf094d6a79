"""Predictions for a few times of a pass, which are quick and need none of its samples.

They answer what the choice of inputs cannot: whether the orbit covers the pass, how far back its
signal reaches, and what another orbit would have given.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ifms_range.arrays import Floats
from ifms_range.diagnostics import Diagnostic, Journal
from ifms_range.ephemeris.coverage import MARGIN_S, Kernels, Reach
from ifms_range.ephemeris.coverage_messages import name_of
from ifms_range.ephemeris.prediction import Prediction, Route, predict
from ifms_range.errors import CoverageError, InputError
from ifms_range.selection import choices, rival_orbits
from ifms_range.selection.kernels import Contest
from ifms_range.selection.pass_inputs import PassInputs
from ifms_range.selection.valid_rows import is_most

_TIMES = 33  # spread over the pass


def sketch(inputs: PassInputs) -> Prediction:
    """The pass in outline. Like the pass itself, it fails if most of it lacks an orbit."""
    prediction = _predict(inputs, inputs.route, _some_times_s(inputs))
    lost = int(prediction.uncovered.sum())
    if prediction.gap and is_most(lost, len(prediction.uncovered) - lost):
        raise prediction.gap
    return prediction


def reach_of_target(inputs: PassInputs) -> Reach:
    """The best guess at a pass's reach without the spacecraft's orbit."""
    origin, route = inputs.origin, inputs.route
    with suppress(CoverageError):
        reach = _predict(inputs, route.to_the_target(), _some_times_s(inputs)).reach
        return replace(reach, bodies=route.bodies)
    return Reach(origin.first_s, origin.last_s + MARGIN_S, route.bodies)


def light_times_s(inputs: PassInputs, time_s: Floats) -> Floats:
    """The two-way light time to the spacecraft; NaN where the kernels lack its orbit."""
    return _covered_s(_predict(inputs, inputs.route, time_s))


def to_target_s(inputs: PassInputs, time_s: Floats) -> Floats:
    """The two-way light time to the target's centre; NaN where the kernels lack it."""
    try:
        return _covered_s(_predict(inputs, inputs.route.to_the_target(), time_s))
    except CoverageError:
        return np.full(len(time_s), np.nan)


def rivals(inputs: PassInputs, reach: Reach, time_s: Floats) -> Iterator[tuple[str, Floats]]:
    """Each orbit that was passed over, and how much longer its light times are."""
    contests = rival_orbits.among(inputs.kernel_choice.contests(reach), tied_only=False)
    for contest, longer_s in _differences_s(inputs, contests, time_s):
        yield contest.loser, longer_s


def disagreements(inputs: PassInputs, reach: Reach) -> dict[Contest, Diagnostic]:
    """The orbits that lost only by a guess, and would give other ranges."""
    ties = inputs.tied_orbits(reach)
    found = {}
    with inputs.inventory.spice():
        for tie, longer_s in _differences_s(inputs, ties, _some_times_s(inputs)):
            apart_s = float(np.nanmax(np.abs(longer_s), initial=0))
            if apart_s > choices.RIVALS_APART_S:
                found[tie] = choices.rival_orbit(tie.winner, tie.loser, name_of(tie.key), apart_s)
    return found


def lesser_orbits(inputs: PassInputs, reach: Reach) -> list[Diagnostic]:
    """The orbits that serve for want of better ones, each with its distance from the better."""
    found = []
    for shift, contest in inputs.lesser_orbits(reach):
        # The lesser file is tried throughout. It changes nothing where it served anyway.
        swapped = replace(contest, winner=contest.loser, loser=contest.winner)
        with inputs.inventory.spice():
            tried = dict(_differences_s(inputs, [swapped], _some_times_s(inputs)))
            served = inputs.served(shift, reach)
        apart_s = float(np.nanmax(np.abs(tried.get(swapped, [])), initial=0)) or np.nan
        assert contest.reason
        found.append(
            choices.lesser_orbit(
                shift.path, contest.loser, contest.reason, served, apart_s, inputs.origin.name
            )
        )
    return found


def _differences_s(
    inputs: PassInputs, contests: list[Contest], time_s: Floats
) -> Iterator[tuple[Contest, Floats]]:
    """How much longer the light times are with each loser in the winner's place."""
    if not contests:
        return
    chosen_s = light_times_s(inputs, time_s)
    for contest in contests:
        kernels = inputs.kernel_choice.preferring(contest.loser)
        try:
            rival_s = _covered_s(_predict(inputs, inputs.route, time_s, kernels))
        except InputError:  # a rival that cannot give the pass is none
            continue
        yield contest, rival_s - chosen_s


def _some_times_s(inputs: PassInputs) -> Floats:
    return np.unique(np.linspace(inputs.origin.first_s, inputs.origin.last_s, _TIMES))


def _predict(
    inputs: PassInputs, route: Route, time_s: Floats, kernels: Kernels | None = None
) -> Prediction:
    """On the kernels that were chosen, unless others are given."""
    with inputs.inventory.spice():
        kernels = kernels or inputs.kernel_choice.kernels
        return predict(route.for_a_few_times(), time_s, kernels, Journal())


def _covered_s(prediction: Prediction) -> Floats:
    return np.where(prediction.uncovered, np.nan, prediction.twlt_s)
