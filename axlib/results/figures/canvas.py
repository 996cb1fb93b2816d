"""Turn a drawing into a picture for a page."""

import base64
import io
from collections.abc import Callable
from threading import Lock
from typing import Any

import numpy as np

_DPI, _BORDER = 160, 8  # and pixels around a figure
_ROOM = np.array([1.6, 0.8])  # inches on each side of the axes
_STYLE = Lock()


def image(draw: Callable[..., None], *arguments: Any, size: tuple = (3.6, 2.4)) -> str:
    """Return a figure as a data address. `size` is that of its axes, in inches."""
    from matplotlib import style  # here, since it slows every import of axlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    from .ticks import make_plain

    # The caller's own settings, such as a dark background, are back in force afterwards.
    with _STYLE, style.context(["default", "axlib.book"]):
        # A layout engine would draw it all twice. So the labels get ample room, and that is cut.
        figure = Figure((*size + 2 * _ROOM,), _DPI, layout="none")  # type: ignore[arg-type]
        margin = _ROOM / figure.get_size_inches()
        figure.subplots_adjust(*margin, *1 - margin)
        draw(figure.add_subplot(), *arguments)
        make_plain(figure)
        (canvas := FigureCanvasAgg(figure)).draw()
    return "data:image/png;base64," + base64.b64encode(_png(canvas.buffer_rgba())).decode()


def _png(rgba: memoryview) -> bytes:
    """Return a picture without its white margins."""
    from PIL import Image

    ink = (pixels := np.asarray(rgba)).view(np.int32)[..., 0] != -1
    x, y = (np.flatnonzero(ink.any(axis=i)) for i in (0, 1))
    box = np.r_[x[0], y[0], x[-1], y[-1]] + _BORDER * np.array([-1, -1, 1, 1])
    picture = Image.fromarray(pixels).crop((*box.clip(0, [*ink.shape[::-1]] * 2),)).convert("RGB")
    picture.save(png := io.BytesIO(), "png", compress_level=3)
    return png.getvalue()


def warm_up() -> None:
    """Load matplotlib, its fonts and the commonest labels, as the first figure would.

    Keep no renderer or parser beyond a figure: forked processes would share its open font files.
    """

    def sample(ax: Any) -> None:
        ax.plot([0, 1], [1e-10, 1e-8], label="sample")
        ax.set(yscale="log", xlabel="$q_0$")
        ax.legend(fontsize=8)

    image(sample)
