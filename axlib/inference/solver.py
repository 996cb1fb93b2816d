"""Find best fits and limits in the tables of `tables.py`.

Each is the zero of a function of a, found by a walk over the grid's intervals and then by false
position inside one. A step of that must wait for the last one, so a batch of rows takes its steps
together, in vector registers. No row's result depends on its neighbours. Kernels that call each
other stay in this file, for numba's cache.
"""

import math
from typing import Any

import numpy as np

from ..physics.compiling import compiled

STEP = 0.5  # a quintic through nodes this far apart gives limits to 1e-3 or better
# ln(a scale), where scale is near the eigenvalues' norm: from 2% of a limit to 1e5 times one
GRID = np.arange(-9, 31, STEP)
_MOST_STEPS = 40  # of the search for a zero, which takes about five
_SETTLED = 1e-4  # a move in an interval that is too small to matter: 3e-5 of the coupling
_NODES, _ROWS = len(GRID), 32
#: The columns of a short Q: the nodes up to about 30 times a limit, the last node, and a = 0.
SHORT = np.r_[:38, _NODES - 1, _NODES]
# The zeros that are sought. Plain integers would each be compiled for apart.
_SLOPE, _EXCESS, _COUPLING = np.arange(3)
_LOST, _WALKING, _ARRIVED = np.arange(3)
_ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))
_ATANH = 2 / np.arange(19, 0, -2)
_Array = np.ndarray
_OPTIONS: dict = {"fastmath": {"contract", "reassoc", "arcp"}, "error_model": "numpy"}
_kernel, _inner = compiled(**_OPTIONS), compiled(inner=True, **_OPTIONS)

#: The state of a batch, with an entry in each field for each row.
BATCH = np.dtype(
    [(name, np.int64, _ROWS) for name in ("row", "stage", "node", "way")]
    + [("cost", float, (_NODES, _ROWS)), ("least", float, _ROWS)]  # see `_survey`
    + [(name, float, _ROWS) for name in ("rest", "floor")]  # R, and Q at the last node
    + [(name, float, (6, _ROWS)) for name in ("q", "d")]  # quintics from `node` to the next
    + [(name, float, _ROWS) for name in ("aim", "rise")]  # at `node`, and from there to the next
    + [(name, float, _ROWS) for name in ("a", "fa", "b", "fb")]  # places there, and their values
    + [(name, float, _ROWS) for name in ("u", "noise", "unsettled")]  # the zero, and its sigma^2
    # The best fit. Its place is in nodes: -1 for g = 0, and NaN off the grid.
    + [(name, float, _ROWS) for name in ("best", "best_noise", "best_D", "q0")]
    + [("end", np.int64)],  # the node past the last interval that Q can interpolate
    align=True,
)


@_inner
def _log(x: float) -> float:
    """Do as `math.log` does, which the compiler cannot put in vector registers."""
    bits = np.float64(x).view(np.int64)
    twos = (bits - _ROOT_HALF) >> 52
    rest = np.int64(bits - (twos << 52)).view(np.float64)
    s, series = (rest - 1) / (rest + 1), 0.0
    for k in range(len(_ATANH)):
        series = series * (s * s) + _ATANH[k]
    return np.int32(twos) * math.log(2.0) + s * series if x > 0 else np.nan


@_inner
def _quintic(table: _Array, row: int, i: int, added: float, out: _Array, r: int) -> None:
    """Write the coefficients through the six nodes around the interval from node i to the next."""
    x = table[row, i - 2 :]
    a, b, d, e, f = x[0] - x[2], x[1] - x[2], x[3] - x[2], x[4] - x[2], x[5] - x[2]
    out[0, r] = x[2] + added
    out[1, r] = (3 * a - 30 * b + 60 * d - 15 * e + 2 * f) / 60
    out[2, r] = (16 * (b + d) - a - e) / 24
    out[3, r] = (7 * e - a - b - 14 * d - f) / 24
    out[4, r] = (a + e - 4 * (b + d)) / 24
    out[5, r] = (5 * b - a + 10 * d - 5 * e + f) / 120


@_inner
def _value(c: _Array, r: int, u: float) -> tuple[float, float]:
    """Return a quintic, and its derivative with respect to ln a."""
    value = c[0, r] + u * (c[1, r] + u * (c[2, r] + u * (c[3, r] + u * (c[4, r] + u * c[5, r]))))
    slope = c[1, r] + u * (2 * c[2, r] + u * (3 * c[3, r] + u * (4 * c[4, r] + u * 5 * c[5, r])))
    return value, slope / STEP


@_inner
def _evaluate(goal: int, M: float, w: Any, r: int, u: float) -> tuple[float, float]:
    """Return the goal's function at a fraction u of row r's interval, and sigma^2 there.

    At fixed g the best noise level is (Q + Q') / (M - D'), so a alone traces the profile.
    """
    Q, dQ = _value(w.q, r, u)
    D, dD = _value(w.d, r, u)
    noise, aim = (Q + dQ) / (M - dD), w.aim[r] + u * w.rise[r]
    if goal == _SLOPE:
        return M * dQ / Q + dD, noise
    if goal == _COUPLING:
        return STEP * u + _log(noise) - aim, noise
    excess = 2 * (M * _log(noise / w.best_noise[r]) + Q / noise - M + D - w.best_D[r])
    return math.sqrt(excess if excess > 0 else 0.0) - aim, noise


@_inner
def _enter(goal: int, tables: tuple, w: Any) -> bool:
    """Take the rows that are walking into their intervals, and return whether there are any."""
    (Q, _, D, _, M), walking = tables, False
    for r in range(_ROWS):
        if w.stage[r] == _WALKING:
            row, walking = w.row[r], True
            _quintic(Q, row, w.node[r], w.rest[r], w.q, r)
            _quintic(D, min(row, len(D) - 1), w.node[r], 0.0, w.d, r)
    if walking:
        for r in range(_ROWS):
            w.fa[r] = _evaluate(goal, M, w, r, w.a[r])[0]
            w.fb[r] = _evaluate(goal, M, w, r, w.b[r])[0]
    return walking


@_inner
def _solve(goal: int, M: float, w: Any) -> None:
    """Find each row's zero between `a` and `b`, by false position. They may be one place."""
    for r in range(_ROWS):
        w.u[r], w.unsettled[r] = w.a[r], w.stage[r] == _ARRIVED
    for _ in range(_MOST_STEPS):
        left = 0.0
        for r in range(_ROWS):
            a, fa, b, fb, last = w.a[r], w.fa[r], w.b[r], w.fb[r], w.u[r]
            moves = (w.unsettled[r] > 0) & (a != b) & (fa != fb)
            u = (a * fb - b * fa) / (fb - fa) if moves else last
            value, noise = _evaluate(goal, M, w, r, u)
            small = abs(value) < (10 * _SETTLED if abs(u - last) < _SETTLED else _SETTLED / 10)
            shrink, crossed = 1 - value / fb, value * fb < 0
            w.a[r] = b if crossed else a
            w.fa[r] = fb if crossed else fa * (shrink if shrink > 0 else 0.5)
            w.b[r], w.fb[r], w.u[r], w.noise[r] = u, value, u, noise
            w.unsettled[r] = unsettled = 1.0 if moves & (not small) else 0.0
            left += unsettled
        if not left:
            break


@_inner
def _survey(tables: tuple, slack: float, w: Any) -> int:
    """Find each row's best node. Return the node from which all are worse by more than `slack`.

    E is exp(D / M), so that the cost Q E rises with -ln L at the best noise level for each a.
    """
    Q, R, _, E, _ = tables
    for r in range(_ROWS):
        w.node[r], w.least[r], w.rest[r] = 3, np.inf, R[w.row[r]]
        w.floor[r] = Q[w.row[r], -2] + w.rest[r]
    for j in range(3, w.end):
        for r in range(_ROWS):
            row = np.uintp(w.row[r])
            w.cost[j, r], w.u[r] = Q[row, j], E[row if len(E) > 1 else np.uintp(0), j]
        hopeful = 0
        for r in range(_ROWS):
            w.cost[j, r] = cost = (w.cost[j, r] + w.rest[r]) * w.u[r]
            w.node[r] += (j - w.node[r]) * (cost < w.least[r])
            w.least[r] = least = min(w.least[r], cost)
            hopeful += w.floor[r] * w.u[r] <= least * slack  # Q falls and E rises
        if not hopeful:
            return j
    for r in range(_ROWS):
        if w.end < _NODES - 3 and w.floor[r] * w.u[r] <= w.least[r] * slack:
            w.least[r] = np.nan  # a node that a short Q lacks may be better
    return w.end


@_inner
def _best(tables: tuple, w: Any) -> None:
    """Find the best fits, from the best nodes."""
    Q, M = tables[0], tables[-1]
    for r in range(_ROWS):
        i, least, null = w.node[r], w.least[r], Q[w.row[r], -1] + w.rest[r]
        found = i < w.end - 1 and -np.inf < least < np.inf
        w.best[r], w.a[r], w.b[r], w.way[r] = -1.0 if found else np.nan, 0.0, 1.0, 0
        w.best_noise[r], w.best_D[r], w.q0[r] = null / M, 0.0, 0.0
        w.stage[r] = _WALKING if found and (i > 3 or least < null) else _LOST
    while _enter(_SLOPE, tables, w):
        for r in range(_ROWS):
            if w.stage[r] == _WALKING:
                w.way[r] = back = (w.fa[r] > 0) & (w.way[r] == 0)
                w.node[r], w.stage[r] = w.node[r] - back, _WALKING if back else _ARRIVED
    for r in range(_ROWS):
        w.a[r], w.b[r] = (w.fa[r] < 0) & (w.fb[r] <= 0), w.fa[r] < 0
    _solve(_SLOPE, M, w)
    for r in range(_ROWS):
        power, D = _value(w.q, r, w.u[r])[0], _value(w.d, r, w.u[r])[0]
        q0 = 2 * (M * _log(M * w.best_noise[r] / power) - D)
        if (w.stage[r] == _ARRIVED) & (q0 > 0):
            w.best[r], w.q0[r] = w.node[r] + w.u[r], q0
            w.best_noise[r], w.best_D[r] = power / M, D


@_inner
def _place(w: Any, r: int, i: int, aim: _Array) -> None:
    """Send a row to an interval. Until it has a `way`, it starts no lower than its best fit."""
    w.node[r], w.stage[r] = i, _WALKING if 2 <= i < w.end else _LOST
    w.aim[r], w.rise[r] = aim[i], aim[i + 1] - aim[i]
    x = max(w.best[r], 2.0)
    w.a[r] = 1 - w.b[r] if w.way[r] else max(x - i, 0.0)
    w.way[r] |= i <= x


@_inner
def _cross(tables: tuple, aim: _Array, slack: _Array, surveyed: int, w: Any) -> None:
    """Find where the root of t reaches `aim`, on the way from the best fit.

    Upwards that is past the last node that `slack` allows, and so past any second maximum.
    """
    M, upwards = tables[-1], slack[0] > 0
    for r in range(_ROWS):
        w.node[r], w.way[r], w.b[r] = int(w.best[r]) if w.best[r] > 2 else 2, 0, upwards
    for j in range(3, surveyed):
        most = slack[j]
        for r in range(_ROWS):
            w.node[r] = max(w.node[r], j * (w.cost[j, r] < w.least[r] * most))
    for r in range(_ROWS):
        _place(w, r, w.node[r], aim)
        if math.isnan(w.best[r]) or not (upwards or w.q0[r] >= aim[0] * aim[0]):
            w.stage[r] = _LOST
    while _enter(_EXCESS, tables, w):
        for r in range(_ROWS):
            if w.stage[r] != _WALKING:
                continue
            if not w.way[r] and not w.fa[r] < 0:
                _place(w, r, w.node[r] - 1, aim)
            elif w.fb[r] >= 0:
                w.stage[r] = _ARRIVED
            else:
                w.way[r] = 1
                _place(w, r, w.node[r] + (1 if upwards else -1), aim)
    for r in range(_ROWS):
        w.b[r] = w.b[r] if w.fa[r] < 0 else w.a[r]
    _solve(_EXCESS, M, w)


@_inner
def _reach(tables: tuple, log_g2: _Array, w: Any) -> None:
    """Find where each row's profile has a given coupling, or the nearest end of the grid."""
    for r in range(_ROWS):
        x = (log_g2[w.row[r]] - _log(w.best_noise[r]) - GRID[0]) / STEP
        i = int(min(x, w.end - 1.0)) if x > 2 else 2
        w.node[r], w.aim[r], w.rise[r] = i, log_g2[w.row[r]] - GRID[i], 0.0
        w.stage[r] = _LOST if math.isnan(w.best[r]) else _WALKING
        w.a[r], w.b[r], w.way[r] = 0.0, 1.0, 0
    while _enter(_COUPLING, tables, w):
        for r in range(_ROWS):
            if w.stage[r] == _WALKING:
                move = -1 if w.fa[r] > 0 else 1 if w.fb[r] < 0 else 0
                if move == 0 or move == -w.way[r] or not 2 <= w.node[r] + move < w.end:
                    w.stage[r] = _ARRIVED
                else:
                    w.node[r], w.aim[r], w.way[r] = w.node[r] + move, w.aim[r] - STEP * move, move
    for r in range(_ROWS):
        w.a[r], w.b[r] = (w.fa[r] <= 0) & (w.fb[r] < 0), w.fa[r] <= 0
    _solve(_COUPLING, tables[-1], w)


@_kernel
def fit(
    tables: tuple, aims: _Array, slack: _Array, log_g2: _Array, batch: Any, out: _Array
) -> None:
    """Write rows of the best g^2, q0 and each aim's crossing. `tables` holds Q, R, D, E and M.

    A `slack` is the most that Q E can exceed its least where t is under the aim, or 0 to go down.
    Given `log_g2`, write t there instead, with a minus sign below the best fit.
    """
    w, M, count, most = batch[0], tables[-1], len(tables[0]), 1.0
    w.end = (len(SHORT) - 2 if tables[0].shape[1] == len(SHORT) else _NODES) - 3
    for x in slack.flat:
        most = max(most, x)
    for first in range(0, count, _ROWS):
        for r in range(_ROWS):
            w.row[r] = min(first + r, count - 1)
        surveyed = _survey(tables, most, w)
        _best(tables, w)
        if len(log_g2):
            _reach(tables, log_g2, w)
            for r in range(_ROWS):
                w.aim[r] = 0.0
                root = _evaluate(_EXCESS, M, w, r, w.u[r])[0]
                w.fa[r] = root * root if w.node[r] + w.u[r] > w.best[r] else -root * root
            for r in range(_ROWS):
                out[-1, w.row[r]] = w.fa[r] if w.stage[r] == _ARRIVED else np.nan
            continue
        for r in range(_ROWS):
            g2 = w.best_noise[r] * math.exp(GRID[0] + STEP * w.best[r])
            out[0, w.row[r]] = 0.0 if w.best[r] < 0 else g2
            out[1, w.row[r]] = np.nan if math.isnan(w.best[r]) else w.q0[r]
            w.least[r] = M * w.best_noise[r] * math.exp(w.best_D[r] / M)
        for k in range(len(aims)):
            _cross(tables, aims[k], slack[k], surveyed, w)
            for r in range(_ROWS):
                g2 = w.noise[r] * math.exp(GRID[w.node[r]] + STEP * w.u[r])
                lost = np.nan if slack[k, 0] or math.isnan(w.best[r]) else 0.0
                out[2 + k, w.row[r]] = g2 if w.stage[r] == _ARRIVED else lost
