"""Fields in the unit that suits them."""

import numpy as np

_PREFIXES = dict(zip(range(-6, 1), ["a", "f", "p", "n", "µ", "m", ""], strict=True))


def field(tesla: float) -> str:
    """Return a field to three digits, with the prefix that suits it."""
    tesla = float(f"{tesla:.3g}")
    power = int(np.log10(abs(tesla)) // 3) if tesla and np.isfinite(tesla) else 0
    power = power if power in _PREFIXES else 0
    return f"{tesla / 1000.0**power:.3g} {_PREFIXES[power]}T"


def scaled(values: np.ndarray, unit: str) -> tuple[float, str]:
    """Return the size of the unit that suits some values, and its name."""
    size = np.max(abs(values), where=np.isfinite(values), initial=0)
    if not unit or not size:
        return 1.0, unit or "its unit"
    number, name = field(size).split()
    return 10 ** np.rint(np.log10(size / float(number))), name
