"""Where a sensor points and how the Earth moves, on Galactic axes. Times are GPS seconds."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache
from threading import RLock
from typing import Any

import erfa
import numpy as np
from astropy import units as u
from astropy.time import Time
from astropy.utils import iers
from astropy.utils.exceptions import AstropyWarning
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from .errors import InputError, number

DAY = 86400.0
SIDEREAL_DAY = 86164.0905
F_EARTH = 1 / SIDEREAL_DAY
ORBITAL_SPEED = 29.78  # km/s, rms
_ANCHOR_DAYS = 16  # origins this close share one slow transform; precession is 1e-5 in that time
_SPLINE_DAYS, _KNOT_DAYS = 360, 2  # a cached piece of the orbit; knots that follow the Moon's pull

_AXES = {
    "up": (90.0, 0.0),
    "down": (-90.0, 0.0),
    "north": (0.0, 0.0),
    "east": (0.0, 90.0),
    "south": (0.0, 180.0),
    "west": (0.0, 270.0),
}
_LOCK = RLock()
_FIRST_MJD = 41684  # of the IERS's daily table, 2 January 1973
# astropy's matrix, which goes by way of FK5. ERFA's differs from it by 1e-7.
_GALACTIC = (
    (-0.05487565771259163, -0.8734370519556159, -0.48383507361671546),
    (0.4941094371927268, -0.4448297212232952, 0.7469821839866676),
    (-0.8676661375596576, -0.19807633727300053, 0.4559838136873016),
)


@contextmanager
def any_date() -> Iterator[None]:
    """Let astropy work offline and quietly at any date, and then restore its settings.

    The tables that it ships are good to a second of Earth rotation, which is enough. The settings
    are global, so threads enter one at a time.
    """
    with (
        _LOCK,
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        warnings.simplefilter("ignore", AstropyWarning)
        yield


def gps(time: Any) -> Any:
    """Return GPS seconds for an astropy time, UTC text or datetime. Numbers are GPS already."""
    try:
        if isinstance(time, u.Quantity):
            seconds = time.to_value(u.s)
        elif not isinstance(time, Time) and np.asarray(time).dtype.kind in "fiu":
            seconds = time
        else:
            with any_date():
                seconds = Time(time).gps
    except ValueError:
        seconds = np.nan
    if not np.isfinite(seconds).all():
        raise InputError(f"time = {time!r}: expected GPS seconds, or UTC as in '2008-04-02T21:00'")
    return np.asarray(seconds, float)[()]


def unix_seconds(stamps: Any) -> np.ndarray:
    """Return datetime64 values as Unix time, with one rounding whatever their unit."""
    stamps = np.asarray(stamps)
    whole = stamps.astype("datetime64[s]")
    return whole.astype(np.int64) + (stamps - whole) / np.timedelta64(1, "s")


def utc(time: float) -> str:
    """Return GPS seconds as UTC text, to the second."""
    with any_date():
        return f"{Time(time, format='gps', precision=0).utc.isot}Z"


@dataclass(frozen=True)
class Site:
    """A place on the Earth and the direction that a sensor there is sensitive to.

    Parameters
    ----------
    latitude, longitude
        Geodetic, in degrees north and east.
    axis
        "up", "down", "north", "east", "south", "west", or ``{"altitude": 0, "azimuth": 30}`` in
        degrees, with the azimuth from north through east.

    Examples
    --------
    >>> from axlib import Site
    >>> Site(latitude=40.35, longitude=285.35, axis="east").axis
    (0.0, 90.0)
    """

    latitude: float
    longitude: float
    axis: Any = "up"

    def __post_init__(self) -> None:
        axis = self.axis
        if isinstance(axis, str) and axis in _AXES:
            axis = _AXES[axis]
        elif isinstance(axis, Mapping) and set(axis) == {"altitude", "azimuth"}:
            axis = axis["altitude"], axis["azimuth"]
        elif not (isinstance(axis, tuple) and len(axis) == 2):
            raise InputError(
                f"axis = {axis!r}: use {', '.join(_AXES)} or {{ altitude = 0, azimuth = 30 }}"
            )
        object.__setattr__(self, "latitude", _angle("latitude", self.latitude, -90, 90))
        object.__setattr__(self, "longitude", _angle("longitude", self.longitude, -180, 360))
        direction = _angle("altitude", axis[0], -90, 90), _angle("azimuth", axis[1], -360, 360)
        object.__setattr__(self, "axis", direction)


def _angle(key: str, value: Any, low: float, high: float) -> float:
    angle = number(key, value, "deg")
    if not low <= angle <= high:
        raise InputError(f"{key} = {value!r}: expected {low} to {high} degrees")
    return angle


def earth_fixed_axis(site: Site) -> np.ndarray:
    """Return the sensitive axis as a unit vector on the rotating Earth's (ITRS) axes."""
    lat, lon, altitude, azimuth = np.radians([site.latitude, site.longitude, *site.axis])
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    east = np.array([-np.sin(lon), np.cos(lon), 0])
    north = np.array([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)])
    level = np.cos(azimuth) * north + np.sin(azimuth) * east
    return np.sin(altitude) * up + np.cos(altitude) * level


def distance(a: Site, b: Site) -> float:
    """Return the straight-line distance between two sites in km."""
    places = erfa.gd2gc(erfa.WGS84, *np.radians([[x.longitude, x.latitude] for x in (a, b)]).T, 0)
    return float(np.linalg.norm(places[1] - places[0]) / 1e3)


def galactic_rotation() -> np.ndarray:
    """Return the matrix that takes a vector from ICRS axes to Galactic ones."""
    return np.array(_GALACTIC)


@cache
def _bulletin() -> list[bytes]:
    """Return the lines of astropy's IERS table that hold UT1. Parsing them all takes a second."""
    with open(iers.IERS_A_FILE, "rb") as file:
        return [line for line in file if line[58:68].strip()]


def _orientation(mjd: np.ndarray) -> np.ndarray:
    """Return UT1 - UTC in seconds and the pole's x and y in arcseconds, as each UTC day began."""
    lines = _bulletin()
    rows = np.clip(mjd - _FIRST_MJD, 0, len(lines) - 1).astype(int)
    days, places = np.unique(rows, return_inverse=True)
    values = [[float(lines[day][a:b]) for a, b in ((58, 68), (18, 27), (37, 46))] for day in days]
    return np.reshape(values, (-1, 3)).T[:, places.reshape(np.shape(mjd))]


def _to_galactic(time: ArrayLike) -> np.ndarray:
    """Return the Earth's own (ITRS) axes as rows.

    They are astropy's to 3e-7 rad, and to 3e-6 at dates beyond the table of the pole's wandering.
    """
    with any_date():
        when = Time(time, format="gps")
        tt, civil = when.tt, when.utc
        lag, *pole = _orientation(civil.mjd)
        ut1 = erfa.utcut1(civil.jd1, civil.jd2, lag)
    return erfa.c2t06a(tt.jd1, tt.jd2, *ut1, *np.multiply(pole, erfa.DAS2R)) @ galactic_rotation().T


def sensor_axis(site: Site, time: ArrayLike) -> np.ndarray:
    """Return the sensitive axis at each time, with shape ``time.shape + (3,)``."""
    return earth_fixed_axis(site) @ _to_galactic(time)


_earth_axes = lru_cache(maxsize=1024)(_to_galactic)


def axis_harmonics(site: Site, origin: float) -> np.ndarray:
    """Return h with axis(t) = sum of h[n + 1] exp(2 pi i n f_e (t - origin)) over n = -1, 0, 1.

    This is :eq:`eq-axis` with complex coefficients. Precession limits it to 3e-4 a year.
    """
    anchor = round(origin / (_ANCHOR_DAYS * DAY)) * _ANCHOR_DAYS * DAY
    x, y, z = _earth_axes(anchor)
    a, b, c = earth_fixed_axis(site)
    turning = (a + 1j * b) * (x - 1j * y) / 2 * np.exp(2j * np.pi * F_EARTH * (origin - anchor))
    return np.array([turning.conj(), c * z, turning])


@lru_cache(maxsize=256)
def _orbit(year: int, derivative: int) -> np.ndarray:
    """Return a polynomial for each two knots, by rising powers of the share of the way between."""
    time = (year * _SPLINE_DAYS + np.arange(0, _SPLINE_DAYS + 1, _KNOT_DAYS)) * DAY
    with any_date():
        when = Time(time, format="gps").tdb
        state = erfa.epv00(when.jd1, when.jd2)[1]
    to_km = galactic_rotation().T * erfa.DAU / 1e3
    x, v = state["p"] @ to_km, state["v"] @ to_km * _KNOT_DAYS
    step, first, last = np.diff(x, axis=0), v[:-1], v[1:]
    cubics = [x[:-1], first, 3 * step - 2 * first - last, first + last - 2 * step]
    return polynomial.polyder(cubics, derivative, 1 / (_KNOT_DAYS * DAY))


def orbit(time: ArrayLike, derivative: int = 0) -> np.ndarray:
    """Return the Earth's barycentric position in km, or its velocity for `derivative` = 1."""
    time, step = np.asarray(time, float), _KNOT_DAYS * DAY
    knots, since = np.divmod(time, step)
    years, knots = np.divmod(knots.astype(int), _SPLINE_DAYS // _KNOT_DAYS)
    result = np.empty((*time.shape, 3))
    for year in np.unique(years):
        own = years == year
        terms = _orbit(int(year), derivative).take(knots[own], axis=1)
        result[own] = polynomial.polyval(since[own, None] / step, terms, tensor=False)
    return result


def earth_velocity(time: ArrayLike, solar_velocity: ArrayLike) -> np.ndarray:
    """Return the Earth's (U, V, W) in the Galaxy's rest frame in km/s, without its spin."""
    return orbit(time, 1) + np.asarray(solar_velocity)
