from contextlib import ExitStack

import pytest
from link_bench import Bench


@pytest.fixture
def bench(tmp_path):
    with ExitStack() as cleanup:
        yield Bench(cleanup, tmp_path)
