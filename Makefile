# Every target sets up .venv first. Override with, say, `make book PYTHON=python3.12 JOBS=1`.
PYTHON ?= python3
JOBS ?= 2

BIN := .venv/bin
# A .venv that is a link belongs to another checkout, so nothing is installed into it.
READY := $(shell test -L .venv || echo .venv/ready)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
PYTEST := $(BIN)/pytest -q -n $(JOBS) --dist worksteal
RUN := $(BIN)/python tools/run.py --jobs $(JOBS)
# The chapters to work on, as in `make run CH="3 4"`. None means all.
CH ?=

export PATH := $(CURDIR)/$(BIN):$(PATH)
export JUPYTER_PREFER_ENV_PATH := 1
# With a backend set, plt.show() would draw nothing in JupyterLab.
unexport MPLBACKEND
# The work is shared out by process, so threads inside the linear algebra would only compete.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
export MKL_NUM_THREADS := 1

.PHONY: book html other run preview test lint quick browser lab pairs bench constraints clean
.NOTPARALLEL:

# Run every chapter alone against axlib from a wheel, and build _build/html.
book: $(READY)
	$(BIN)/python tools/pairs.py --check
	$(RUN) --wheel
	$(MAKE) html

# Build the pages from the chapters as they were last run: for edits to the text.
html: $(READY)
	$(BIN)/python tools/pages.py

# Run the chapters with the other values that their parameters suggest.
other: $(READY)
	$(RUN) --wheel --other $(CH)

# Run chapters against the checkout, and put their text and figures in build/run.
run: pairs
	$(RUN) $(CH) $(ARGS)

# Build, check and photograph the pages in CH alone.
preview: $(READY)
	$(BIN)/python tools/pages.py $(or $(CH),$(error Name the pages, as in CH="3 glossary"))

test: lint
	$(PYTEST) -m "not browser" --durations=10
	$(MAKE) book browser other

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

quick: $(READY)
	$(PYTEST) -m "not slow and not browser"

# Check _build/html in Chromium, and the pages' numbers and figures against the chapters'.
browser: $(READY)
	$(PYTEST) -rsfE --tb=short -m browser tests/book

# Served from the top folder, so that links to book/ work. Saving writes the .ipynb alone.
lab: $(READY)
	$(if $(READY),$(INSTALL) -e ".[lab]")
	$(BIN)/jupyter-lab --LabApp.default_url=/lab/tree/notebooks

# Carry edits between each .py and its .ipynb, and fill in numbers, links and citations.
pairs: $(READY)
	$(BIN)/python tools/pairs.py $(CH)

bench: $(READY)
	$(BIN)/python tests/benchmarks/release.py
	$(BIN)/python tests/benchmarks/scaling.py

constraints:
	echo "# The tested versions. \`make constraints\` rewrites this from .venv." > constraints.txt
	$(BIN)/pip list --format=freeze --exclude axlib --exclude pip --exclude setuptools >> constraints.txt

clean:
	rm -rf _build build

# Matplotlib lists its fonts on first use, with a message that must not land in a chapter.
.venv/ready: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e ".[book,test]"
	$(BIN)/python -c "import matplotlib.font_manager"
	touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or newer is needed: name it, as in make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv .venv
