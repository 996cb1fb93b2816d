"""Jupytext keeps a chapter's two files the same, and nothing of ours overwrites an edit."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import jupytext
import markup
import nbformat
import pairs
import pytest
from nbformat.v4 import new_code_cell, new_output

ROOT = Path(__file__).parents[2]
SCRIPTS = pairs.scripts(ROOT / "notebooks")
HEADER = SCRIPTS[0].read_text().partition("# %%")[0]
FIRST = """# %% [markdown]
# # First
#
# <a id="eq-one"></a>
#
# $$ x = 1 $$
#
# From [@lee2022] and arXiv:1007.1727 ([@cowan2011]), we get [](#eq-one).

# %% tags=["hide-input"]
x = 1
"""


def run(program, *arguments, **options):
    command = [Path(sys.executable).with_name(program), *arguments]
    return subprocess.run(command, capture_output=True, text=True, **options)


def sync(script):
    run("jupytext", "--sync", script, check=True)


def files(folder):
    return {path: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def edit(path, old, new):
    """Change a file, some seconds after its partner was last written."""
    for other in path.parent.glob(f"{path.stem}.*"):
        os.utime(other, (time.time() - 10,) * 2)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture(autouse=True)
def own_jupyter(tmp_path, monkeypatch):
    for name in ("DATA", "CONFIG", "RUNTIME"):
        monkeypatch.setenv(f"JUPYTER_{name}_DIR", str(tmp_path / name.lower()))


@pytest.fixture
def script(tmp_path):
    script = tmp_path / "notebooks" / "03_first.py"
    script.parent.mkdir()
    script.write_text(HEADER + FIRST)
    sync(script)
    markup.tidy(script.parent)
    return script


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_chapter_is_a_tidy_pair(script):
    assert not pairs.fault(script)
    assert script.read_text().startswith(HEADER) and "formats: ipynb,py:percent" in HEADER
    stored = jupytext.read(script.with_suffix(".ipynb"))
    tidied = markup.tidied(script, markup.labels(script.parent))
    assert pairs.content(stored) == pairs.content(tidied), "run `make tidy`"
    if os.environ.get("CI"):  # elsewhere, outputs may come from `make lab` and never be committed
        assert stored == tidied, "run `make tidy`"


@pytest.mark.parametrize("edited", [".py", ".ipynb"])
def test_sync_carries_an_edit_either_way(script, edited):
    old = "\nx = 1" if edited == ".py" else '"x = 1'
    edit(script.with_suffix(edited), old, old + "23")
    assert "03_first.py and 03_first.ipynb differ" in pairs.fault(script)
    sync(script)
    assert not pairs.fault(script)
    cell = jupytext.read(script.with_suffix(".ipynb")).cells[-1]
    assert cell.source == "x = 123" and cell.metadata.jupyter.source_hidden


@pytest.fixture
def server(tmp_path):
    """Calls the contents API of a live Jupyter server, as JupyterLab does."""
    options = ["--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0"]
    with subprocess.Popen([sys.executable, "-m", "jupyter_server", *options], cwd=tmp_path) as live:

        def call(path, model=None):
            (found,) = (tmp_path / "runtime").glob("jpserver-*.json")
            info = json.loads(found.read_text())
            request = urllib.request.Request(
                f"{info['url']}api/contents/{path}",
                model and json.dumps(model).encode(),
                {"Authorization": f"token {info['token']}"},
                method="PUT" if model else "GET",
            )
            return json.load(urllib.request.build_opener(NO_PROXY).open(request))

        try:
            for _ in range(600):
                if any((tmp_path / "runtime").glob("jpserver-*-open.html")):
                    with contextlib.suppress(OSError):  # it writes its files before it listens
                        call("")
                        break
                time.sleep(0.1)
            yield call
        finally:
            live.terminate()


NO_PROXY = urllib.request.ProxyHandler({})


def test_two_saves_through_a_live_server_write_both_files(tmp_path, server):
    (folder := tmp_path / "notebooks").mkdir()
    script = folder / SCRIPTS[0].name
    for suffix in (".ipynb", ".py"):
        shutil.copy(SCRIPTS[0].with_suffix(suffix), folder)
    path, before = f"notebooks/{script.stem}.ipynb", script.read_text()
    model = server(path)
    cells = model["content"]["cells"]
    code = next(cell for cell in cells if cell["cell_type"] == "code")
    code.update(execution_count=1, outputs=[new_output("stream", text="it ran")])
    server(path, model)
    assert script.read_text() == before, "running a chapter changes no source"

    cells.append(new_code_cell())
    for source in ("first = 1", "second = 2"):
        cells[-1]["source"] = source
        saved = server(path, model)
        assert script.read_text() == f"{before}\n# %%\n{source}\n"
        assert not pairs.fault(script) and "it ran" in (tmp_path / path).read_text()
        # JupyterLab reports a conflict if this is not what it saved
        assert server(f"{path}?content=0")["last_modified"] == saved["last_modified"]

    edit(script, "second = 2", "third = 3")
    assert server(path)["content"]["cells"][-1]["source"] == "third = 3"


CONFLICT = "<<<<<<< HEAD\nx = 2\n=======\nx = 3\n>>>>>>> other"


@pytest.mark.parametrize(
    ("suffix", "old", "new", "words"),
    [
        (".py", "\nx = 1", "\nx = 2", "03_first.py and 03_first.ipynb differ"),
        (".ipynb", '"x = 1', '"x = 2', "03_first.py and 03_first.ipynb differ"),
        (".py", "\nx = 1", f"\n{CONFLICT}", "03_first.py holds a merge conflict"),
        (".ipynb", '    "x = 1"', CONFLICT, "03_first.ipynb holds a merge conflict"),
        (".ipynb", '"cells": [', "", "03_first cannot be read"),
    ],
)
def test_a_faulty_pair_is_named_and_left_alone(script, suffix, old, new, words):
    edit(script.with_suffix(suffix), old, new)
    before = files(script.parent)
    with pytest.raises(pairs.PairError, match=words):
        markup.tidy(script.parent)
    assert files(script.parent) == before


def test_a_conflict_that_was_synced_is_still_named(script):
    edit(script, "\nx = 1", f"\n{CONFLICT}")
    sync(script)
    assert "03_first.py holds a merge conflict" in pairs.fault(script)


@pytest.mark.slow
def test_the_book_runs_a_chapter_again_only_if_it_must_and_stops_at_a_faulty_pair(script, tmp_path):
    shutil.copytree(ROOT / "book/_ext", tmp_path / "book/_ext")
    shutil.copy(ROOT / "book/references.bib", tmp_path / "book")
    shutil.copy(ROOT / "_config.yml", tmp_path)
    (tmp_path / "_toc.yml").write_text("format: jb-book\nroot: notebooks/03_first")
    (package := tmp_path / "site" / "axlib").mkdir(parents=True)
    (package / "__init__.py").write_text("WORD = 'first'")
    code = f"import axlib\nprint(axlib.WORD * 2)\nprint(file=open({str(tmp_path / 'runs')!r}, 'a'))"
    edit(script, "\nx = 1", f"\n{code}")
    sync(script)
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(package.parent)}}

    def build():
        before = files(script.parent)
        done = run("jupyter-book", "build", ".", **options)
        assert files(script.parent) == before
        page = (tmp_path / "_build/html/notebooks/03_first.html").read_text()
        return done.stderr if done.returncode else page, len((tmp_path / "runs").read_text())

    (copy := tmp_path / "copy").mkdir()
    chapter = shutil.copy(script.with_suffix(".ipynb"), copy)
    run("pytest", "--nbmake", "--overwrite", copy, check=True, **options)
    run("python", "book/_ext/outputs.py", chapter, check=True, **options)
    page, runs = build()
    assert "firstfirst" in page and runs == 1, "nbmake's outputs serve the book"

    (package / "__init__.py").write_text("WORD = 'changed'")
    page, runs = build()
    assert "changedchanged" in page and runs == 2, "outputs do not outlive the axlib that made them"

    edit(script, "* 2", "* 3")
    error, runs = build()
    assert "03_first.py and 03_first.ipynb differ" in error and runs == 2


def test_tidying_fills_in_numbers_and_citations(script):
    text = script.read_text()
    assert r"$$ x = 1 \tag{3.1} $$" in text and "[(3.1)](#eq-one)" in text
    assert "[Lee et al. (2022)](https://arxiv.org/abs/2209.03289) and [arXiv:1007.1727](" in text
    assert "([Cowan et al. 2011](https://arxiv.org/abs/1007.1727))" in text


def test_tidying_drops_outputs(script):
    stored = script.with_suffix(".ipynb")
    before, notebook = files(script.parent), nbformat.read(stored, as_version=4)
    notebook.cells[-1].update(execution_count=1, outputs=[new_output("stream", text="1")])
    notebook.cells.append(new_code_cell())  # Shift-Enter in the last cell adds one
    nbformat.write(notebook, stored)
    markup.tidy(script.parent)
    assert files(script.parent) == before


def test_tidying_mends_a_number_that_another_chapter_changed(script):
    other = script.with_name("A_other.py")
    other.write_text(HEADER + "# %% [markdown]\n# See [](#eq-one).\n")
    new = '# <a id="eq-zero"></a>\n#\n# $$ x = 0 $$\n#\n# <a id="eq-one">'
    edit(script, '# <a id="eq-one">', new)
    sync(other)
    sync(script)
    markup.tidy(script.parent)
    assert "[(3.2)](03_first.ipynb#eq-one)" in other.read_text()
    assert not pairs.fault(other)
