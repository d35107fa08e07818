import pytest

from tests.outputs.sites import copy_site, moved_site


@pytest.fixture(scope="package")
def moved_original(tmp_path_factory):
    return moved_site(tmp_path_factory.mktemp("moved"))


@pytest.fixture
def moved(moved_original, tmp_path):
    return copy_site(moved_original, tmp_path)
