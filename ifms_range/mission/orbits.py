"""Estimate how good each kind of orbit file is, and from that each pass's orbit correction.

The model is hierarchical. The scale of the orbit's error differs from pass to pass, by a log-normal
law whose median and width belong to the kind of file. Each pass gives evidence of its own scale,
from the shape of its residuals and from how far it lies from its neighbours. Its correction is the
mean over the scales, under the law that the other passes give. A lone pass has only the prior.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special

from ifms_range.arrays import Floats, Mask
from ifms_range.mission.biases import fit_with_steps, to_arrays
from ifms_range.mission.entries import Entry, are_trusted, primary_passes
from ifms_range.mission.fit import CALIBRATION_SIGMA_NS
from ifms_range.residuals.orbit_fit import FORCE_RATIOS, SCALES_M, OrbitFit, mixture

# The prior of a scale. Reconstructed orbits are good to metres, and predicted ones to kilometres.
_MEDIAN_M, _FACTOR = 10.0, 12.0
_WIDTHS = np.array([0.4, 0.8, 1.6])  # of the logarithm of the scale, within one kind of file
_FORCE_RATIO, _FORCE_WIDTHS = 0.3, np.array([0.8, 1.6])  # the same, for the forces that it lacks
_TINY = 1e-300
# The prior probability that an orbit is unlike the rest of its kind. It is small, since a stray
# that a short pass cannot see enters every sigma. One that it can see overwhelms this prior.
_STRAYS = 1e-4
_FAULTS, _FAULT_NS = 0.02, 1000.0  # the share of faulty passes, which err by about a tone period


def correct_orbits(entries: Sequence[Entry]) -> list[Entry]:
    """Return the entries, in order of time, with their orbit corrections and those sigmas."""
    kinds = defaultdict(list)
    for row, entry in enumerate(entries):
        if entry.orbit_fit:
            kinds[_kind(entry)].append(row)
    if not kinds:
        return list(entries)
    usable = are_trusted(entries) & (primary_passes(entries) == np.arange(len(entries)))
    unknown = np.full(len(entries), np.nan)
    corrected = _corrected(entries, kinds, usable, unknown, unknown)
    # The neighbours are first fitted with the scatter that they show, whatever its cause.
    passes = [replace(entry, orbit_sigma_s=0.0) for entry in corrected]
    return _corrected(entries, kinds, usable, *_from_neighbours(passes, usable))


def _kind(entry: Entry) -> str:
    """Return a key that is equal for orbit files whose names differ only in dates and versions."""
    names = {re.sub(r"[\d_]", "", name).lower() for name in entry.orbit.split(" + ")}
    return f"{entry.spacecraft} {sorted(names)} {_has_evidence(entry)}"


def _has_evidence(entry: Entry) -> bool:
    return bool(entry.orbit_fit and any(entry.orbit_fit.log_evidence))


def _from_neighbours(entries: Sequence[Entry], usable: Mask) -> tuple[Floats, Floats]:
    """Return each pass's orbit error as the other passes show it, and that value's variance."""
    measured = to_arrays(entries)
    if not (fitted := fit_with_steps(entries, measured, usable)):
        return np.full(len(entries), np.nan), np.full(len(entries), np.nan)
    regression = fitted.regression
    error_ns = regression.deleted_ns + 1e9 * np.array([e.orbit_correction_s for e in entries])
    variance_ns2 = (regression.deleted_sigma_ns**2 - regression.pass_scatter_ns**2).clip(0)
    return np.where(fitted.in_fit, error_ns, np.nan), variance_ns2 + CALIBRATION_SIGMA_NS**2


def _corrected(
    entries: Sequence[Entry],
    kinds: dict[str, list[int]],
    usable: Mask,
    error_ns: Floats,
    variance_ns2: Floats,
) -> list[Entry]:
    """Return the corrected entries, given what `_from_neighbours` returns, or NaN."""
    corrected = list(entries)
    for rows in kinds.values():
        fits: list[OrbitFit] = [fit for row in rows if (fit := entries[row].orbit_fit)]
        log_evidence, correction_ns, sigma_ns = np.array(fits).swapaxes(0, 1)
        total_ns2 = sigma_ns**2 + variance_ns2[rows, None]
        misfit = (error_ns[rows, None] - correction_ns) ** 2 / total_ns2
        of_neighbours = np.logaddexp(
            np.nan_to_num(-(np.log(total_ns2) + misfit) / 2), np.log(_FAULTS / _FAULT_NS)
        )
        # A pass's distance from its neighbours informs the others, but never its own range: that
        # would hide a faulty pass, and take the ephemeris's error for the orbit's.
        evidence = (log_evidence + of_neighbours) * usable[rows, None]
        # Without evidence of its own, a stray cannot be told from the rest.
        priors = _priors(evidence, _STRAYS if _has_evidence(entries[rows[0]]) else 0.0)
        weights = special.softmax(log_evidence + np.log(priors), axis=1)
        for row, mean_ns, of_mean_ns in zip(
            rows, *mixture(weights, correction_ns, sigma_ns**2), strict=True
        ):
            corrected[row] = replace(
                entries[row], orbit_correction_s=mean_ns * 1e-9, orbit_sigma_s=of_mean_ns * 1e-9
            )
    return corrected


def _priors(log_evidence: Floats, strays: float) -> Floats:
    """Return for each pass the probability of each node, given the other passes' evidence."""
    laws, log_prior = _laws()
    laws = (1 - strays) * laws + strays * special.softmax(log_prior) @ laws
    of_each = np.log((special.softmax(log_evidence, axis=1) @ laws.T).clip(_TINY))
    priors: Floats = special.softmax(log_prior + of_each.sum(axis=0) - of_each, axis=1) @ laws
    return priors.clip(_TINY)


@cache
def _laws() -> tuple[Floats, Floats]:
    """Return the laws that a kind of orbit may follow, as rows over the nodes, and their priors."""
    of_scales, scale_priors = _log_normals(SCALES_M / _MEDIAN_M, _FACTOR, _WIDTHS)
    of_forces, force_priors = _log_normals(FORCE_RATIOS / _FORCE_RATIO, _FACTOR, _FORCE_WIDTHS)
    laws = np.kron(of_scales, of_forces).astype(np.float64)
    return laws, np.add.outer(scale_priors, force_priors).ravel()


def _log_normals(nodes: Floats, factor: float, widths: Floats) -> tuple[Floats, Floats]:
    """Return log-normal laws of these widths about each node, and the logarithms of their priors.

    Under those priors, the laws together have a median of 1 and spread by `factor`.
    """
    logs = np.log(nodes)
    median, width = (each.ravel() for each in np.meshgrid(logs, widths))
    laws = special.softmax(-(((logs - median[:, None]) / width[:, None]) ** 2) / 2, axis=1)
    variance = np.log(factor) ** 2 - width**2
    return laws, -(median**2 / variance + np.log(variance)) / 2
