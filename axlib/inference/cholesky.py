"""A low-rank factor of the signal's covariance, from only as many of its columns as that rank."""

import numpy as np

from ..physics.compiling import compiled
from ..physics.signals import AxionWind, Signal, add_terms, wind_terms

_UNFACTORED = 2e-7  # of the power: so little that the weakest mode that is kept is right to 1%


def factor(signal: Signal, frequency: float, points: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return L, with the covariance L L^H at `points`, by Cholesky steps that pivot on power.

    Only the first points have a `weight` and serve as pivots, so the rank follows the live time.
    """
    live, points = points[: len(weight)], np.asfortranarray(points)  # as `two_point` reads them
    left = weight * signal.two_point(frequency, live, live).real
    enough, rank, rows = _UNFACTORED * left.sum(), 0, np.empty((64, len(points)), complex)
    p, state = int(left.argmax()) if enough > 0 else -1, (np.array(weight, float), left, enough)
    while rank < len(weight) and p >= 0:
        if rank == len(rows):
            rows = np.concatenate((rows, np.empty_like(rows)))
        if type(signal) is AxionWind and rank:
            work = np.empty((points.shape[1], 1)), np.empty(len(rows), complex), rows[0].copy()
            given = points.T, *wind_terms(signal, frequency)
            rank, p = _steps(given, rows[: len(weight)], rank, p, state, work)
            continue
        known = rows[:rank, p].conj() @ rows[:rank]
        rows[rank] = signal.two_point(frequency, points, points[p : p + 1])
        kept, p = _pivot(rows[rank], known, p, state)
        rank += kept
    return rows[:rank].T


@compiled(_nrt=True)
def _steps(
    given: tuple, rows: np.ndarray, rank: int, p: int, state: tuple, work: tuple
) -> tuple[int, int]:
    """Take the wind's steps until the rows run out. In Python they would hold up other threads."""
    (points, parts, m, gradient), (point, column, known) = given, work
    while rank < len(rows) and p >= 0:
        for i in range(rank):
            column[i] = rows[i, p].conjugate()
        np.dot(column[:rank], rows[:rank], known)
        for i in range(len(point)):
            point[i, 0] = points[i, p]
        for i in range(len(known)):
            rows[rank, i] = 0
        add_terms(rows[rank], points, point, parts, m, gradient)
        kept, p = _pivot(rows[rank], known, p, state)
        rank += kept
    return rank, p


@compiled(fastmath=True)
def _pivot(row: np.ndarray, known: np.ndarray, p: int, state: tuple) -> tuple[bool, int]:
    """Make a row of K into the factor's next. Return whether it counts, and the next pivot or -1.

    `state` holds each point's weight and unfactored power, and the total at which to stop.
    """
    weight, left, enough = state
    if row[p].real <= known[p].real:
        return False, -1
    scale, total = 1 / np.sqrt(row[p].real - known[p].real), 0.0
    for i in range(len(row)):
        rest = row[i] - known[i]
        row[i] = complex(rest.real * scale, rest.imag * scale)
    p, most = 0, -1.0
    for i in range(len(left)):
        left[i] -= weight[i] * (row[i].real ** 2 + row[i].imag ** 2)
        total += left[i]
        if left[i] > most:
            p, most = i, left[i]
    return True, p if total > enough else -1
