import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import pytest
from hypothesis import settings
from support import ENVIRONMENT  # noqa: F401  (taken before MPI starts and adds to it)

settings.register_profile("seeded", derandomize=True, deadline=5000, max_examples=300, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if hasattr(item, "callspec") and item.callspec.params.get("ranks", 1) > 1:
            item.add_marker("launches_ranks")


@pytest.fixture(autouse=True)
def work_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
