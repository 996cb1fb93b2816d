"""The report: one self-contained page about a result."""

import base64
import io
import re
from collections.abc import Callable
from threading import Lock
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from ..physics.coupling import EV_PER_HZ
from . import history, plots, summary, tracing
from .contents import Contents
from .exclusion import Exclusion
from .paths import without_folders
from .summary import VERDICTS, cautions, findings, plain, reading, shared, title

_PLOTTED = 16, 8, 8, 4  # candidates with a figure, for each of VERDICTS
_LISTED = 200  # holes
_LEAST_P = 1e-300  # below this a number cannot hold it
_DPI, _BORDER = 160, 8  # and pixels around a figure
_ROOM = np.array([1.6, 0.8])  # inches on each side of the axes
_STYLE = Lock()
_EXPONENT = re.compile(r"(\b\d+(?:\.\d+)?e[-+]\d+(?:/GeV)?)")


def image(draw: Callable[..., None], *arguments: Any, size: tuple = (3.6, 2.4)) -> str:
    """Return a figure as a data address. `size` is that of its axes, in inches."""
    from matplotlib import style  # here, since it slows every import of axlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    # The caller's own settings, such as a dark background, are back in force afterwards.
    with _STYLE, style.context(["default", "axlib.book"]):
        # A layout engine would draw it all twice. So the labels get ample room, and that is cut.
        figure = Figure((*size + 2 * _ROOM,), _DPI, layout="none")  # type: ignore[arg-type]
        margin = _ROOM / figure.get_size_inches()
        figure.subplots_adjust(*margin, *1 - margin)
        draw(figure.add_subplot(), *arguments)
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


def look(channel: history.History) -> str:
    """Return a channel's four panels as a data address."""
    return image(history.draw, channel, size=(4.45, 6.05))


def _limits(ax: Any, result: Contents) -> None:
    plots.limits(ax, result)
    ax.margins(x=0.01)
    plots.mass_axis(ax)


def _cell(name: str, value: Any) -> str:
    if value is np.ma.masked or (isinstance(value, float | np.floating) and np.isnan(value)):
        return "–"
    if name == "p_global" and value < _LEAST_P:
        return f"< {_LEAST_P:g}"
    if isinstance(value, float | np.floating):
        form = {"frequency": ".9g", "mass": ".8e", "q0": ".1f"}.get(name, ".3g")
        return format(value, ".2e" if name[:2] == "g_" else form)
    return str(value)


def _candidates(result: Contents) -> dict[str, Any]:
    """Return the table, in the order of the verdicts and then by q0, and figures for its head."""
    if not len(table := result.candidates.copy()):
        return {"rows": []}
    table["mass"] = table.Column(np.asarray(table["frequency"]) * EV_PER_HZ, unit="eV")
    rank = np.array([list(VERDICTS).index(verdict) for verdict in table["verdict"]])
    order = np.lexsort((-np.asarray(table["q0"]), rank))
    first = ["frequency", "verdict", "mass"]
    names = first + [name for name in table.colnames if name not in (*first, "reason")]
    columns = {name: [_cell(name, value) for value in table[name]] for name in table.colnames}
    chosen = [i for k, most in enumerate(_PLOTTED) for i in order[rank[order] == k][:most]]
    cards = [
        {name: column[i] for name, column in columns.items()}
        | {"image": image(plots.candidate, table["frequency"][i], result.spectra[i])}
        for i in chosen
    ]
    return {
        "heads": [f"{name} [{table[name].unit or ''}]".removesuffix(" []") for name in names],
        "rows": [([columns[name][i] for name in names], columns["reason"][i]) for i in order],
        "cards": cards,
        "key": [(name, table[name].description) for name in names if table[name].description],
    }


def _holes(result: Contents) -> dict[str, Any]:
    """Return the ranges without an exclusion. Of very many, narrow flagged ones are left out."""
    table = Exclusion.of(result).holes
    order = np.lexsort((np.asarray(table["low"]) / table["high"], table["cause"] == "flagged"))
    rows = [
        (summary.span(x["low"], x["high"]), x["cause"], x["reason"])
        for x in table[np.sort(order[:_LISTED])]
    ]
    return {"rows": rows, "count": len(table)}


def _numbers(text: Any) -> Markup:
    """Return text in which no number breaks across lines at its exponent."""
    parts = _EXPONENT.split(plain(text))
    return Markup().join(
        Markup('<span class="whole">{}</span>').format(x) if i % 2 else x
        for i, x in enumerate(parts)
    )


def render(template: str, **values: Any) -> str:
    """Fill in a page of this package. Others take their style by extending report.html."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("axlib.results", ""),
        autoescape=True,
        finalize=lambda value: value if isinstance(value, Markup) else plain(value),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["numbers"] = _numbers
    return environment.get_template(template).render(**values)


def page(result: Contents) -> str:
    """Return report.html."""
    result = without_folders(result)
    sensors = [
        {
            "name": account["name"],
            "rows": reading(account),
            "files": account["files"],
            "settings": [item for item in account["settings"].items() if item[0] != "files"],
        }
        for account in result.info["sensors"] + result.info.get("witnesses", [])
    ]
    return render(
        "report.html",
        title=title(result),
        info=result.info,
        cautions=cautions(result),
        findings=findings(result),
        sensors=sensors,
        shared=result.info.get("shared") and shared(result.info["shared"]),
        candidates=_candidates(result),
        holes=_holes(result),
        looks=[(name, look(x)) for name, x in tracing.for_report(result).items()],
        look_caption=history.CAPTION,
        unit=summary.amount(1, result.unit, "d")[1:],
        limits=image(_limits, result, size=(7.9, 3.45)),
        narrow_limits=image(_limits, result, size=(3.6, 2.95)),
        noise=image(plots.noise, result),
        discovery=image(plots.discovery, result),
    )
