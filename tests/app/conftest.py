import shutil
from pathlib import Path

import pytest
from app import serving
from sitting import Sitting

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("projects")) as running:
        yield running


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The user's own, with the examples in it."""
    shutil.copytree(EXAMPLES, own := tmp_path / "own")
    monkeypatch.chdir(own)
    return own


@pytest.fixture
def desk(folder, tmp_path):
    return Sitting(tmp_path / "projects")
