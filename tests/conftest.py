"""Projects that tests in several folders share. Copy one before changing it."""

import shutil

import pytest

from querycast import api
from querycast.project import Project
from support import ROOT


@pytest.fixture(scope="session")
def gaussian_folder(tmp_path_factory):
    """The paper's Gaussian setting, at gain 40."""
    folder = tmp_path_factory.mktemp("gaussian")
    api.train("gaussian", out=folder)
    return folder


@pytest.fixture(scope="session")
def gaussian(gaussian_folder):
    return Project.open(gaussian_folder)


@pytest.fixture
def digits_folder(tmp_path):
    """A copy of the trained digits project at the repository's root."""
    folder = tmp_path / "digits project"
    for name in ("models", "samples", "calibration"):
        shutil.copytree(ROOT / name, folder / name)
    shutil.copy(ROOT / "querycast.toml", folder)
    return folder
