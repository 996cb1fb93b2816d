"""The processes that draw the report's figures."""

import subprocess

import numpy as np
import pytest
from test_result import with_masses

from axlib.results import plots
from axlib.results.figures import canvas, charts, painters

pytestmark = pytest.mark.slow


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


def test_painters_draw_the_same_picture_and_then_end(started):
    with painters.hired(2):
        pictures = [painters.order(*drawing()) for _ in range(3)]
        assert {x.result() for x in pictures} == {canvas.image(*drawing())}
    assert [x.returncode for x in started[:2]] == [0, 0]  # one that failed would have been killed


def test_a_figure_is_drawn_though_its_painter_died(started):
    with painters.hired(1):
        started[0].kill()
        for _ in range(2):
            assert painters.order(*drawing()).result() == canvas.image(*drawing())


def test_an_error_in_a_drawing_reaches_the_caller():
    with painters.hired(1), pytest.raises(TypeError, match="missing"):
        painters.order(charts.discovery).result()
