import json
import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference():
    """The files of tests/fixtures, by name."""
    folder = Path(__file__).parent / "fixtures"
    return {path.stem: json.loads(path.read_text()) for path in folder.glob("*.json")}


@pytest.fixture
def last_run():
    """Gives the folder with a chapter's text and figures, by its number."""

    def find(number):
        found = [*Path(__file__).parents[1].glob(f"build/run/{number}_*/text.md")]
        if not found:
            (pytest.fail if os.environ.get("CI") else pytest.skip)("run `make book` first")
        return found[0].parent

    return find
