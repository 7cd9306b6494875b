"""What a projection cuts off a point, for the two sets of the splitting method.

The arrays are in single precision. `compiled/excess.c` gives the same results sooner.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import ssyevx

from regret_mpc_ros.model.arrays import Array, single
from regret_mpc_ros.solvers.compiled import kernels


def over_ball(S: Array) -> Array:
    """Return S less the nearest matrix that has no singular value above 1."""
    if len(S) > S.shape[1]:
        return over_ball(S.T).T
    S = single(S)
    gram = S.dot(S.T.copy())  # BLAS's symmetric product is the slower one
    if kernels and len(S) <= kernels.MAX_SIDE:
        kernels.over_ball(S, gram, excess := np.empty_like(S), len(S))
        return excess
    squares, vectors, count, *_ = ssyevx(gram.T, range="V", vl=1, vu=1e38, abstol=1e-5)
    over = vectors[:, :count]
    return (over * (1 - squares[:count] ** -0.5)).dot(over.T.dot(S))


def over_rows(rows: Array, bounds: Array) -> Array:
    """Return each row (a, r) less the nearest with a + ‖r‖₁ <= its bound, by soft thresholding."""
    rows, bounds = single(rows), single(bounds)
    if kernels and len(rows):
        kernels.over_rows(rows, bounds, excess := np.empty_like(rows), len(rows))
        return excess
    terms = -np.abs(rows)
    terms[:, 1:].sort(axis=1)
    terms[:, 0] = bounds - rows[:, 0]
    means = terms.cumsum(axis=1) / -np.arange(1, rows.shape[1] + 1, dtype=np.float32)
    threshold = means.max(axis=1, initial=0.0, keepdims=True)
    excess = np.minimum(np.maximum(rows, -threshold), threshold)
    excess[:, :1] = threshold
    return excess
