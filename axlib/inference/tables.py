"""The likelihood in the eigenbasis, with the noise level profiled: :eq:`eq-mode-likelihood`.

With a = g^2 / sigma^2, mode powers p and the power R of further amplitudes that hold noise alone,

    -ln L = M ln sigma^2 + D(a) + Q(a) / sigma^2,
    D = sum of ln(1 + a lambda),   Q = R + sum of p / (1 + a lambda),

where M counts all amplitudes. D and Q are tabulated on a grid in ln a, where they are smooth.
Segments add their tables, the whole grid is searched for the best fit, and every fit after that
costs the same whatever the number of modes. Kernels that call each other stay in this file, for
numba's cache.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..physics.compiling import compiled
from ..physics.errors import InputError

ASYMPTOTIC = float(special.ndtri(0.95) ** 2)  # the paper's 2.7055
STEP = 0.5  # a quintic through nodes this far apart gives limits to 1e-3 or better
# ln(a scale), where scale is near the eigenvalues' norm: from 2% of a limit to 1e5 times one
GRID = np.arange(-9, 31, STEP)
_MOST_STEPS = 40  # of the search for a zero, which takes about five
_SETTLED = 1e-4  # a move in an interval that is too small to matter: 3e-5 of the coupling
_NODES = len(GRID)
_Array = np.ndarray
_OPTIONS: dict = {"fastmath": {"contract", "reassoc", "arcp"}, "error_model": "numpy"}
_kernel, _inner = compiled(**_OPTIONS), compiled(inner=True, **_OPTIONS)


class Estimates(NamedTuple):
    """Results for each row of a table. Couplings are NaN where a fit left the grid."""

    g_best: _Array
    q0: _Array
    g_limit_asymptotic: _Array
    g_limit: _Array


def mode_tables(eigenvalues: _Array, scale: float) -> tuple[_Array, _Array]:
    """Return the matrix that takes mode powers to Q, and D. Their last column is for a = 0."""
    x = np.outer(eigenvalues / scale, np.r_[np.exp(GRID), 0])
    return 1 / (1 + x), np.log1p(x).sum(axis=0)


@_inner
def _quintic(table: _Array, i: int) -> tuple:
    """Return the coefficients through the six nodes around the interval from node i to the next."""
    a, b, c, d, e, f = (
        table[i - 2],
        table[i - 1],
        table[i],
        table[i + 1],
        table[i + 2],
        table[i + 3],
    )
    a, b, d, e, f = a - c, b - c, d - c, e - c, f - c
    return (
        c,
        (3 * a - 30 * b + 60 * d - 15 * e + 2 * f) / 60,
        (16 * (b + d) - a - e) / 24,
        (7 * e - a - b - 14 * d - f) / 24,
        (a + e - 4 * (b + d)) / 24,
        (5 * b - a + 10 * d - 5 * e + f) / 120,
    )


@_inner
def _value(c: tuple, u: float) -> tuple[float, float]:
    """Return a quintic, and its derivative with respect to ln a."""
    v = u * u
    value = c[0] + u * c[1] + v * (c[2] + u * c[3] + v * (c[4] + u * c[5]))
    return value, (c[1] + u * 2 * c[2] + v * (3 * c[3] + u * 4 * c[4] + v * 5 * c[5])) / STEP


# What `_solve` finds the zero of, along the curve of best noise levels. Plain integers would each
# be compiled for apart.
_SLOPE, _EXCESS, _COUPLING = np.arange(3)


@_inner
def _evaluate(goal: int, q: tuple, d: tuple, u: float, fit: tuple) -> tuple[float, float]:
    """Return the goal's function at a fraction u of an interval, and sigma^2 there.

    `fit` holds M, the best fit's sigma^2 and D, and what is aimed at on the interval's two nodes.
    At fixed g the best noise level is (Q + Q') / (M - D'), so a alone traces the profile.
    """
    M, best_noise, best_D, first, last = fit
    Q, dQ = _value(q, u)
    D, dD = _value(d, u)
    noise, aim = (Q + dQ) / (M - dD), first + u * (last - first)
    if goal == _SLOPE:
        return M * dQ / Q + dD, noise
    if goal == _COUPLING:
        return STEP * u + math.log(noise) - aim, noise
    excess = 2 * (M * math.log(noise / best_noise) + Q / noise - M + D - best_D)
    return (math.sqrt(excess) if excess > 0 else 0.0) - aim, noise


@_inner
def _solve(goal: int, q: tuple, d: tuple, fit: tuple, ends: tuple) -> tuple[float, float]:
    """Return a zero between two `ends` of (u, value), and sigma^2 there, by false position."""
    a, fa, b, fb = ends
    u, noise = a, np.nan
    for _ in range(_MOST_STEPS):
        last, u = u, (a * fb - b * fa) / (fb - fa) if fa != fb else a
        value, noise = _evaluate(goal, q, d, u, fit)
        if abs(value) < (10 * _SETTLED if abs(u - last) < _SETTLED else _SETTLED / 10):
            break
        if value * fb < 0:
            a, fa = b, fb
        else:
            shrink = 1 - value / fb
            fa *= shrink if shrink > 0 else 0.5
        b, fb = u, value
    return u, noise


@_inner
def _best(Q: _Array, D: _Array, E: _Array, M: float) -> tuple[float, float, float, float]:
    """Return the best fit's place on the grid in nodes (-1 for g = 0), its sigma^2, D and q0.

    E is exp(D / M), so that Q E rises with -ln L at the best noise level for each a.
    """
    i, least = 3, np.inf
    for j in range(3, _NODES - 3):
        if Q[j] * E[j] < least:
            i, least = j, Q[j] * E[j]
        elif Q[_NODES - 1] * E[j] > least:  # Q falls and E rises, so no later node can win
            break
    if i == _NODES - 4 or not -np.inf < least < np.inf:
        return np.nan, np.nan, np.nan, np.nan
    if i > 3 or least < Q[_NODES]:
        fit, q, d = (M, 1.0, 0.0, 0.0, 0.0), _quintic(Q, i), _quintic(D, i)
        if _evaluate(_SLOPE, q, d, 0.0, fit)[0] > 0:
            i -= 1
            q, d = _quintic(Q, i), _quintic(D, i)
        fa, fb = _evaluate(_SLOPE, q, d, 0.0, fit)[0], _evaluate(_SLOPE, q, d, 1.0, fit)[0]
        u = 0.0 if fa >= 0 else 1.0
        if fa < 0 < fb:
            u = _solve(_SLOPE, q, d, fit, (0.0, fa, 1.0, fb))[0]
        power, best_D = _value(q, u)[0], _value(d, u)[0]
        q0 = 2 * (M * math.log(Q[_NODES] / power) - best_D)
        if q0 > 0:
            return i + u, power / M, best_D, q0
    return -1.0, Q[_NODES] / M, 0.0, 0.0


@_inner
def _crossing(Q: _Array, D: _Array, best: tuple, x: float, top: int, aim: _Array) -> float:
    """Return g^2 where the root of t reaches `aim`, on the way from the best fit at x.

    Upwards that is past the last node up to `top` that is allowed, and so past any second maximum.
    A `top` under 0 asks for the way down.
    """
    way, i = (1, max(top, int(x))) if top >= 0 else (-1, int(x))
    u, end, found = (x - i if i <= x else 0.0), (1.0 if way > 0 else 0.0), i <= x
    while 2 <= i < _NODES - 3:
        fit, q, d = (*best, aim[i], aim[i + 1]), _quintic(Q, i), _quintic(D, i)
        fa, noise = _evaluate(_EXCESS, q, d, u, fit)
        fb = _evaluate(_EXCESS, q, d, end, fit)[0]
        if not found and not fa < 0:
            i -= 1
            u, found = (x - i if i <= x else 0.0), i <= x
        elif fb >= 0:
            if fa < 0:
                u, noise = _solve(_EXCESS, q, d, fit, (u, fa, end, fb))
            return noise * math.exp(GRID[i] + STEP * u)
        else:
            i, u, found = i + way, 1 - end, True
    return np.nan if way > 0 else 0.0


@_inner
def _signed_t(Q: _Array, D: _Array, best: tuple, x: float, g2: float) -> float:
    """Return t at a coupling, with a minus sign if that lies below the best fit at x."""
    log_g2, way = math.log(g2), 0
    i = int(min(max((log_g2 - math.log(best[1]) - GRID[0]) / STEP, 2.0), _NODES - 4.0))
    while True:
        aim = log_g2 - GRID[i]
        fit, q, d = (*best, aim, aim), _quintic(Q, i), _quintic(D, i)
        fa, fb = _evaluate(_COUPLING, q, d, 0.0, fit)[0], _evaluate(_COUPLING, q, d, 1.0, fit)[0]
        move = -1 if fa > 0 else 1 if fb < 0 else 0
        if move == 0 or move == -way or not 2 <= i + move < _NODES - 3:
            break
        i, way = i + move, move
    u = 0.0 if move < 0 else 1.0
    if move == 0:
        u = _solve(_COUPLING, q, d, fit, (0.0, fa, 1.0, fb))[0]
    root = _evaluate(_EXCESS, q, d, u, (*best, 0.0, 0.0))[0]
    return root * root if i + u > x else -root * root


@_kernel
def _fit(tables: tuple, aims: _Array, slack: _Array, g2: _Array, Q: _Array, out: _Array) -> None:
    """Write rows of the best g^2, q0, each aim's crossing, and t at `g2` if that is given.

    A `slack` is the most that Q E can exceed its least where t is under the aim, or 0 to go down.
    """
    table, R, Ds, Es, M = tables
    for row in range(len(table)):
        D, E = Ds[row if len(Ds) > 1 else 0], Es[row if len(Es) > 1 else 0]
        for j in range(_NODES + 1):
            Q[j] = table[row, j] + R[row]
        x, noise, best_D, q0 = _best(Q, D, E, M)
        if math.isnan(x):
            continue
        best = M, noise, best_D
        if len(g2):
            out[-1, row] = _signed_t(Q, D, best, x, g2[row])
            continue
        out[0, row], out[1, row] = noise * math.exp(GRID[0] + STEP * x) if x >= 0 else 0.0, q0
        least = M * noise * math.exp(best_D / M)
        for k in range(len(aims)):
            top = -1
            for j in range(_NODES - 3):
                top = max(top, j if Q[j] * E[j] < least * slack[k, j] else -1)
            if slack[k, 0] or q0 >= aims[k, 0] * aims[k, 0]:
                top = max(top, 0) if slack[k, 0] else -1
                out[2 + k, row] = _crossing(Q, D, best, max(x, 2.0), top, aims[k])
            else:
                out[2 + k, row] = 0.0


class Tables(NamedTuple):
    """All that the likelihood needs, for many masses or toys that share their eigenvalues.

    Examples
    --------
    >>> from axlib.inference import Tables
    >>> tables = Tables.of(power=[[30.0]], eigenvalues=[1.0], R=[1e6], spare=1e6)
    >>> print(f"{tables.fit().g_best[0] ** 2:.1f}")  # the power, less the noise's 1
    29.0
    """

    Q: _Array  # a row each, without R
    R: _Array
    D: _Array  # one for all, or for `fit` a row each
    M: float
    scale: float | _Array  # a = exp(GRID) / scale
    shift: float = 0.0  # the log of the eigenvalues' norm over `scale`

    @classmethod
    def of(cls, power: _Array, eigenvalues: _Array, R: _Array, spare: float) -> "Tables":
        """Return the tables for rows of mode powers, and `spare` amplitudes of total power R."""
        power, values, R = (np.asarray(x, float) for x in (power, eigenvalues, R))
        if values.ndim != 1 or R.ndim != 1 or power.shape != (len(R), len(values)):
            raise InputError(
                f"power, eigenvalues and R have the shapes {power.shape}, {values.shape} and "
                f"{R.shape}: expected (rows, modes), (modes,) and (rows,)"
            )
        scale = float(np.linalg.norm(values))
        kernel, D = mode_tables(values, scale)
        return cls(power @ kernel, R, D, len(values) + spare, scale)

    def _run(self, thresholds: list, upwards: list[bool], g2: _Array | None = None) -> _Array:
        moved = [np.interp(GRID + self.shift, GRID, np.broadcast_to(t, _NODES)) for t in thresholds]
        aims, M = np.sqrt(moved).reshape(-1, _NODES), float(self.M)
        slack = np.exp(aims**2 / (2 * M)) * np.reshape(upwards, (-1, 1))
        Q, R, D = (np.ascontiguousarray(x, float) for x in (self.Q, self.R, np.atleast_2d(self.D)))
        out, g2 = np.full((2 + len(aims), len(Q)), np.nan), np.empty(0) if g2 is None else g2
        _fit((Q, R, D, np.exp(D / M), M), aims, slack, g2, np.empty(_NODES + 1), out)
        return out

    def best(self) -> tuple[_Array, _Array]:
        """Return the best-fit coupling and q0: :eq:`eq-q0`."""
        g2, q0 = self._run([], [])
        return np.sqrt(g2 / self.scale), q0

    def fit(self, threshold: _Array | float = ASYMPTOTIC) -> Estimates:
        """Return the best fit, q0, and the limits at q = 2.7055 and at `threshold`.

        That is a number, or one for each point of GRID with the eigenvalues' norm as the scale.
        """
        out = self._run([ASYMPTOTIC, threshold], [True, True])
        best, asymptotic, calibrated = np.sqrt(out[[0, 2, 3]] / self.scale)
        return Estimates(best, out[1], asymptotic, np.maximum(calibrated, asymptotic))

    def interval(self, threshold: _Array | float) -> _Array:
        """Return the couplings below and above the best fit at which t reaches `threshold`."""
        return np.sqrt(self._run([threshold] * 2, [False, True])[2:] / self.scale)

    def t(self, g: _Array | float) -> tuple[_Array, _Array]:
        """Return t at a coupling above 0, and q, which is 0 where the best fit is larger."""
        g2 = np.broadcast_to(np.square(g) * self.scale, len(self.Q)).astype(float)
        signed = self._run([], [], g2)[-1]
        return abs(signed), np.maximum(signed, 0)
