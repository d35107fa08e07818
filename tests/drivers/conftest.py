import pytest

from tests.drivers.bench import Bench


@pytest.fixture
def bench(tmp_path):
    made = []

    def make(kind, **keys):
        folder = tmp_path / str(len(made))
        folder.mkdir()
        made.append(Bench(folder, kind, **keys))
        return made[-1]

    yield make
    for one in made:
        one.close()
