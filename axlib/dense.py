"""The paper's likelihood as printed: one Cholesky factorisation a call, under scipy's optimisers.

The data have zero mean and covariance g^2 signal + sigma^2 noise. They are either real (A and B
stacked) or complex and circular, and then sigma^2 is the mean of ``|z|^2``. `spare_power` and
`spare_count` are the summed squares and the number of further independent amplitudes of the
same kind, which hold only noise of variance sigma^2.
"""

from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, optimize, special

from .errors import InputError, expect

__all__ = ["Q_LIMIT", "Fit", "fit", "interval", "log_likelihood", "stack"]

Q_LIMIT = float(special.ndtri(0.95) ** 2)
_RATIOS = np.append(0, np.logspace(-1, 7, 17))  # g / sigma at each decade of signal power
_LEAST_CEILING = 1e2  # rounding alone cannot spoil a factorisation at so small a ratio
_FINEST = 1e-12  # tolerance: rounding hides anything finer
_TIE = 1e-10  # a smaller gain in the cost is rounding, and must not move a best fit off zero
_LEAST_SIGMA = 1e-3  # of the best fit's, where the search for the noise at another g starts
_NEAR = 2  # over the root of the count: the range of ln sigma that this search tries first


class Fit(NamedTuple):
    """The best coupling and noise, :eq:`eq-q0`, and the asymptotic 95% limit of :eq:`eq-q`."""

    g_best: float
    sigma: float
    q0: float
    g_limit: float


def stack(cov_aa: np.ndarray, cov_ab: np.ndarray) -> np.ndarray:
    """Return the covariance of all the A followed by all the B."""
    return np.block([[cov_aa, cov_ab], [-cov_ab, cov_aa]])


def _chi2_logdet(data: np.ndarray, covariance: np.ndarray) -> tuple[float, float]:
    lower = linalg.cholesky(covariance, lower=True)
    white = linalg.solve_triangular(lower, data, lower=True)
    return np.vdot(white, white).real, 2 * np.log(lower.diagonal().real).sum()


def log_likelihood(
    g: float,
    sigma: float,
    data: ArrayLike,
    signal: np.ndarray,
    noise: np.ndarray | None = None,
    *,
    spare_power: float = 0.0,
    spare_count: float = 0,
) -> float:
    """Return the logarithm of :eq:`eq-likelihood`."""
    data = np.asarray(data)
    noise = np.eye(len(data)) if noise is None else noise
    chi2, logdet = _chi2_logdet(data, g**2 * signal + sigma**2 * noise)
    chi2 += spare_power / sigma**2
    logdet += spare_count * np.log(sigma**2)
    half = 1 if np.iscomplexobj(data) else 0.5
    return float(-half * (chi2 + logdet + (len(data) + spare_count) * np.log(np.pi / half)))


class _Profile:
    """The likelihood's maximum, and t(g) about it.

    Inside, the data have unit power and the signal unit trace against the noise, so the same
    brackets serve in any units. A cost is -2 ln L for real data and -ln L for complex data, up to
    a constant. No covariance is factorised twice.
    """

    def __init__(
        self,
        data: ArrayLike,
        signal: ArrayLike,
        noise: ArrayLike | None,
        power: float,
        spare: float,
        tolerance: float,
    ) -> None:
        data = np.asarray(data) * np.ones(1)  # in double precision
        signal = np.asarray(signal)
        self.noise = np.eye(data.size) if noise is None else np.asarray(noise)
        _check(data, signal, self.noise, power, spare)
        expect("tolerance", tolerance, _FINEST <= tolerance < 1, "a relative error such as 1e-3")
        self.count = len(data) + spare
        self.tolerance = tolerance
        self.t_per_cost = 2 if np.iscomplexobj(data) else 1
        weighted = data
        trace = np.trace(signal).real
        logdet = 0.0
        if noise is not None:
            try:
                factor = linalg.cho_factor(self.noise)
            except linalg.LinAlgError:
                raise InputError(
                    "the noise covariance is not positive definite: drop the redundant amplitudes"
                ) from None
            weighted = linalg.cho_solve(factor, data)
            trace = np.trace(linalg.cho_solve(factor, signal)).real
            logdet = 2 * np.log(factor[0].diagonal().real).sum()
        total = np.vdot(data, weighted).real + power
        if not total > 0:
            raise InputError("the data are all zero: there is no noise to set a limit against")
        if not trace > 0:
            raise InputError("the signal covariance is zero: these data cannot sense the axion")
        self.sigma_unit = np.sqrt(total / self.count)
        self.g_unit = self.sigma_unit / np.sqrt(trace)
        self.data = data / self.sigma_unit
        self.power = power / self.sigma_unit**2
        self.signal = signal / trace
        self.known: dict[float, tuple[float, float]] = {0.0: (self.count, logdet)}
        self._maximise(np.vdot(weighted, self.signal @ weighted).real > self.sigma_unit**2)

    def _terms(self, ratio: float) -> tuple[float, float]:
        """Return chi^2 and the log-determinant at sigma = 1 and g = `ratio`."""
        if ratio not in self.known:
            chi2, logdet = _chi2_logdet(self.data, ratio**2 * self.signal + self.noise)
            self.known[ratio] = chi2 + self.power, logdet
        return self.known[ratio]

    def _cost(self, ratio: float, sigma: float | None = None) -> float:
        """Return the cost at g = ratio * sigma. The best sigma for a ratio has a closed form."""
        chi2, logdet = self._terms(ratio)
        variance = chi2 / self.count if sigma is None else sigma**2
        return chi2 / variance + self.count * np.log(variance) + logdet

    def _decades(self) -> list[float]:
        """Return the cost at each decade of signal power, as far as a maximum can lie."""
        for self.ceiling in _RATIOS[_RATIOS >= _LEAST_CEILING][::-1]:
            with suppress(linalg.LinAlgError):  # rounding in the signal outweighs the noise
                floor = self._cost(self.ceiling) - self._terms(self.ceiling)[1]
                break
        else:
            raise InputError("the signal covariance has negative eigenvalues: check its formula")
        costs = []
        for ratio in _RATIOS[_RATIOS <= self.ceiling]:
            costs.append(self._cost(ratio))
            # Further on, chi^2 falls to no less than the ceiling's, and the determinant rises.
            if min(costs[-1], floor + self._terms(ratio)[1]) > min(costs) + _TIE:
                break
        return costs

    def _maximise(self, rises_from_zero: bool) -> None:
        costs = self._decades()  # there can be two maxima, so look along these before refining
        best = int(np.argmin(costs))
        ratio, low, high = _RATIOS[[best, max(best - 1, 0), min(best + 1, len(costs) - 1)]]
        if best or rises_from_zero:
            found = optimize.minimize_scalar(
                self._cost, bounds=(low, high), options={"xatol": self.tolerance * high}
            )
            ratio = found.x if found.fun < costs[best] - _TIE else ratio
        self.sigma = np.sqrt(self._terms(ratio)[0] / self.count)
        self.g, self.least = ratio * self.sigma, self._cost(ratio)
        self.q0 = float(self.t_per_cost * (costs[0] - self.least))

    def t(self, g: float) -> float:
        """Return :eq:`eq-t`."""
        lowest = max(g / self.ceiling, _LEAST_SIGMA * self.sigma)
        whole = np.log([lowest, lowest + np.sqrt(self.count)])
        near = np.log(self.sigma) + np.array([-1, 1]) * _NEAR / np.sqrt(self.count)
        for bounds in (near.clip(*whole), whole):
            found = optimize.minimize_scalar(
                lambda x: self._cost(g / np.exp(x), np.exp(x)),
                bounds=bounds,
                options={"xatol": self.tolerance},
            )
            if abs(bounds - found.x).min() > 2 * self.tolerance:
                break
        return self.t_per_cost * (found.fun - self.least)

    def crossing(self, threshold: float, *, above: bool) -> float:
        """Return the coupling nearest the best fit at which t reaches `threshold`."""
        if not above and self.q0 <= threshold:
            return 0.0

        @cache
        def excess(g: float) -> float:  # in the root of t, which is nearly straight
            return np.sqrt(0 if g == self.g else max(self.t(g), 0)) - np.sqrt(threshold)

        inner = self.g
        outer = max(2 * self.g, self.sigma) if above else self.g / 2
        # The couplings that a ratio already tried allows need no search for their noise.
        for ratio in sorted(self.known) if above else ():
            g = ratio * self.sigma
            if g > self.g:
                if self.t_per_cost * (self._cost(ratio, self.sigma) - self.least) > threshold:
                    break
                outer = max(outer, 2 * g)
        while excess(outer) < 0:
            inner = outer
            outer = outer * (2 if above else 0.5)
        root = optimize.brentq(excess, inner, outer, rtol=self.tolerance)
        return float(root * self.g_unit)


def _check(
    data: np.ndarray, signal: np.ndarray, noise: np.ndarray, power: float, spare: float
) -> None:
    for name, matrix in (("signal", signal), ("noise", noise)):
        if data.ndim != 1 or not data.size or matrix.shape != (len(data), len(data)):
            raise InputError(
                f"data of shape {data.shape} and {name} of shape {matrix.shape}: "
                "expected (n,) and (n, n)"
            )
        if not (np.isfinite(data).all() and np.isfinite(matrix).all()):
            raise InputError(f"the data or the {name} covariance hold NaN or infinity: remove them")
        if np.iscomplexobj(matrix) and not np.iscomplexobj(data):
            raise InputError(f"the {name} covariance is complex: give the data as A - iB")
    if not (0 <= power < np.inf and 0 <= spare < np.inf) or (power > 0 and spare == 0):
        raise InputError(
            f"spare_power = {power!r}, spare_count = {spare!r}: expected the summed squares of "
            "some amplitudes, and how many they are"
        )


def fit(
    data: ArrayLike,
    signal: ArrayLike,
    noise: ArrayLike | None = None,
    *,
    spare_power: float = 0.0,
    spare_count: float = 0,
    tolerance: float = 1e-6,
) -> Fit:
    """Fit g >= 0 with sigma profiled, and find where q = 2.7055. `noise` defaults to identity.

    `tolerance` is that of every optimiser, relative to g or sigma. The default suits a reference
    for accuracy. To time the recipe, give 1e-3, which is all that a limit needs.
    """
    profile = _Profile(data, signal, noise, spare_power, spare_count, tolerance)
    limit = profile.crossing(Q_LIMIT, above=True)
    g = profile.g * profile.g_unit
    sigma = profile.sigma * profile.sigma_unit
    return Fit(float(g), float(sigma), profile.q0, limit)


def interval(
    data: ArrayLike,
    signal: ArrayLike,
    noise: ArrayLike | None = None,
    *,
    spare_power: float = 0.0,
    spare_count: float = 0,
    level: float = 0.95,
    tolerance: float = 1e-6,
) -> tuple[float, float]:
    """Return the two-sided interval for g. At 95% its ends have t = 3.841, or the lower is 0."""
    expect("level", level, 0 < level < 1, "a probability such as 0.95")
    profile = _Profile(data, signal, noise, spare_power, spare_count, tolerance)
    threshold = special.chdtri(1, 1 - level)
    return profile.crossing(threshold, above=False), profile.crossing(threshold, above=True)
