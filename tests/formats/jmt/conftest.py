from functools import partial

import pytest

from tests.formats.jmt import building


@pytest.fixture
def read(tmp_path):
    return partial(building.read, tmp_path)
