"""Generalised least squares with priors, and when one of its results is significant."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ifms_range.arrays import Floats, Mask


@dataclass(frozen=True)
class Estimate:
    values: Floats  # of the parameters
    covariance: Floats
    weight: Floats  # the inverse of the data's covariance, less what the parameters absorb
    weighted: Floats  # that matrix times the data

    def of_others(self, columns: Floats) -> tuple[Floats, Floats]:
        """The value and the uncertainty that each further parameter would get, if it were free."""
        information = np.maximum(np.sum(columns * (self.weight @ columns), axis=0), 1e-30)
        return self.weighted @ columns / information, 1 / np.sqrt(information)


def solve(data: Floats, covariance: Floats, design: Floats, priors: Floats) -> Estimate:
    """Each parameter is zero, give or take its prior. Those may be wide, so QR does the work."""
    # A ridge at the limit of the arithmetic keeps a very smooth covariance positive.
    ridge = np.diag(1e-13 * covariance.diagonal())
    whiten = np.linalg.inv(np.linalg.cholesky(covariance + ridge))
    basis, triangle = np.linalg.qr(np.vstack([whiten @ design * priors, np.eye(len(priors))]))
    basis, white = basis[: len(data)], whiten @ data
    root = priors[:, None] * np.linalg.inv(triangle)
    absorbed = basis.T @ whiten
    return Estimate(
        values=root @ (basis.T @ white),
        covariance=root @ root.T,
        weight=whiten.T @ whiten - absorbed.T @ absorbed,
        weighted=whiten.T @ (white - basis @ (basis.T @ white)),
    )


def not_negative(information: Floats, pull: Floats, needed: Floats, was_free: Mask) -> Floats:
    """The solution of `information` x = `pull` among the x that are not negative.

    A parameter is left at zero unless it would come to `needed` times its uncertainty. This is
    one step of a search, which frees or holds at most two parameters other than the last step did.
    """
    # Where the data say nothing of a parameter, rounding may leave its information below zero.
    diagonal = information.diagonal()
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    matrix, pull = information * np.outer(scale, scale) + 1e-6 * np.eye(len(pull)), pull * scale
    choices = (np.arange(2 ** len(pull))[:, None] >> np.arange(len(pull))) % 2 == 1
    is_free = choices[((choices != was_free).sum(axis=1) <= 2) | (choices.sum(axis=1) <= 1)]
    systems = np.where(is_free[:, :, None] & is_free[:, None, :], matrix, np.eye(len(pull)))
    solutions = np.linalg.solve(systems, (pull * is_free)[..., None])[..., 0]
    merits = solutions @ pull - is_free @ needed**2
    best: Floats = solutions[np.where((solutions >= 0).all(axis=1), merits, -np.inf).argmax()]
    return best * scale


def students(sigmas: float, freedom: float) -> float:
    """Return the value of Student's t that is as rarely exceeded as `sigmas` in normal noise.

    That is the limit where the noise itself is estimated, with so many degrees of freedom.
    """
    return -float(special.stdtrit(max(freedom, 2.0), float(special.ndtr(-sigmas))))
