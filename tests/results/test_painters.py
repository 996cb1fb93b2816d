"""The processes that draw the report's figures."""

import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from test_result import with_masses

from axlib.results import plots
from axlib.results.figures import canvas, charts, painters, ticks

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="they fork")]


@pytest.fixture
def started(monkeypatch):
    """Collect the processes that are started."""
    found, start = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: found.append(start(*a, **k)) or found[-1]
    )
    return found


def drawing():
    return charts.discovery, plots.tail(with_masses(np.geomspace(0.1, 0.2, 2000)))


def test_powers_of_ten_are_plain_text_with_the_same_values():
    figure = Figure()
    wide, narrow = figure.subplots(2)
    wide.set(yscale="log", ylim=(0.9e-12, 1.1e-9))
    narrow.set(yscale="log", ylim=(1.9e10, 4.1e10))
    ticks.make_plain(figure)
    labels = [x.get_text() for x in wide.get_yticklabels() + narrow.get_yticklabels(minor=True)]
    assert {"10⁻¹²", "10⁻⁹", "2×10¹⁰", "4×10¹⁰"} <= set(labels)
    assert "$" not in "".join(labels)


def test_painters_draw_the_same_picture_and_then_end(started, monkeypatch):
    wanted = canvas.image(*drawing())
    monkeypatch.setattr(canvas, "_png", None)  # so that this process cannot draw in their place
    with painters.hired(2):
        pictures = [painters.order(*drawing()) for _ in range(4)]
        assert {x.result() for x in pictures} == {wanted}
    assert started[0].returncode == 0


def test_a_figure_is_drawn_though_its_painter_died(started):
    with painters.hired(1):
        started[0].kill()
        for _ in range(2):
            assert painters.order(*drawing()).result() == canvas.image(*drawing())


def test_an_error_in_a_drawing_reaches_the_caller():
    with painters.hired(1), pytest.raises(TypeError, match="missing"):
        painters.order(charts.discovery).result()
