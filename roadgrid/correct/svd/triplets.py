"""The systems of three equations in DMI Scientific Report 13-02, section 2.3, solved in batches."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

TRIPLET = 3


def coefficients(predictors: NDArray, observed: NDArray, *, cutoff: float) -> NDArray[np.float64]:
    """a, b and c, averaged over the overlapping triplets of days; missing where there is no whole triplet.

    `predictors` ends in day and predictor, `observed` in day.
    """
    matrices = sliding_window_view(predictors, TRIPLET, axis=-2).swapaxes(-1, -2)
    sides = sliding_window_view(observed, TRIPLET, axis=-1)
    whole = np.isfinite(matrices).all(axis=(-1, -2)) & np.isfinite(sides).all(axis=-1)
    solutions = np.zeros(sides.shape)
    solutions[whole] = solve(matrices[whole].astype(np.float64), sides[whole], cutoff=cutoff)
    count = whole.sum(axis=-1)[..., None]
    return solutions.sum(axis=-2) / np.where(count > 0, count, np.nan)


def solve(matrices: NDArray[np.float64], sides: NDArray, *, cutoff: float) -> NDArray[np.float64]:
    """Solve 3 x 3 systems by SVD, without the singular values below `cutoff` times the largest.

    Where none can be that small, the SVD gives the plain inverse, which cofactors give ten times faster.
    """
    cofactors = np.cross(np.roll(matrices, -1, axis=1), np.roll(matrices, -2, axis=1))
    determinant = np.einsum("ni,ni->n", matrices[:, 0], cofactors[:, 0])
    size, cofactor_size = (np.sqrt(np.einsum("nij,nij->n", part, part)) for part in (matrices, cofactors))
    # The product of the Frobenius norms of a matrix and its inverse is at least its condition number.
    # In a matrix of rank one the cofactors are rounding noise, which the second test keeps out.
    sound = (abs(determinant) > cutoff * size * cofactor_size) & (cofactor_size > cutoff * size**2)
    solutions = np.einsum("nij,ni->nj", cofactors, sides) / np.where(sound, determinant, 1)[:, None]
    solutions[~sound] = np.einsum("nij,nj->ni", np.linalg.pinv(matrices[~sound], rcond=cutoff), sides[~sound])
    return solutions
