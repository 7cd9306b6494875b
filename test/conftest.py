"""What all tests share: one BLAS thread, a cache of their own, and repeatable property tests."""

import os
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

os.environ["OPENBLAS_NUM_THREADS"] = "1"
threadpool_limits(1)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("REGRET_MPC_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def reference():
    """The folder of results by the paper's authors, which is not part of this repository."""
    folder = Path(__file__).parents[2] / "shared" / "reference"
    if not folder.is_dir():
        pytest.skip("the authors' reference results are not beside this checkout")
    return folder
