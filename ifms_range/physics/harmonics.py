"""Global maps as sums of spherical harmonics."""

from functools import lru_cache

import numpy as np
from scipy import special

from ifms_range.arrays import Floats


def basis(latitudes_deg: Floats, longitudes_deg: Floats, degree: int) -> Floats:
    """A row for each point of the grid and a column for each harmonic, of mean square one."""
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
    """The basis, and what turns a map into its coefficients by least squares, weighted by area."""
    harmonics = basis(np.array(latitudes_deg), np.array(longitudes_deg), degree)
    weighted = harmonics.T * np.cos(np.radians(latitudes_deg)).repeat(len(longitudes_deg))
    return harmonics, np.linalg.pinv(weighted @ harmonics, 1e-10, hermitian=True) @ weighted
