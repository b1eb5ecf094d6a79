"""Global maps as sums of spherical harmonics."""

from functools import lru_cache

import numpy as np

from ifms_range.arrays import Floats


def basis(latitudes_deg: Floats, longitudes_deg: Floats, degree: int) -> Floats:
    """A row for each point of the grid and a column for each harmonic, of mean square one."""
    sin, cos = np.sin(np.radians(latitudes_deg)), np.cos(np.radians(latitudes_deg))
    columns, diagonal = [], np.ones(len(sin))
    for m in range(degree + 1):
        if m:
            diagonal = diagonal * cos * np.sqrt(3 if m == 1 else (2 * m + 1) / (2 * m))
        angle = m * np.radians(longitudes_deg)
        before, legendre = np.zeros(len(sin)), diagonal
        for n in range(m, degree + 1):
            if n > m:
                a = np.sqrt((4 * n * n - 1) / (n * n - m * m))
                b = np.sqrt(((n - 1) ** 2 - m * m) / (4 * (n - 1) ** 2 - 1))
                before, legendre = legendre, a * (sin * legendre - b * before)
            waves = (np.cos(angle), np.sin(angle))[: 2 if m else 1]
            columns += [np.outer(legendre, wave).ravel() for wave in waves]
    return np.column_stack(columns)


@lru_cache(maxsize=1)  # it takes longer than a forecast
def on_grid(
    latitudes_deg: tuple[float, ...], longitudes_deg: tuple[float, ...], degree: int
) -> tuple[Floats, Floats]:
    """The basis, and what turns a map into its coefficients by least squares, weighted by area."""
    harmonics = basis(np.array(latitudes_deg), np.array(longitudes_deg), degree)
    weighted = harmonics.T * np.cos(np.radians(latitudes_deg)).repeat(len(longitudes_deg))
    return harmonics, np.linalg.pinv(weighted @ harmonics, 1e-10, hermitian=True) @ weighted
