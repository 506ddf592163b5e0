import sys
from functools import partial

import matplotlib
import matplotlib.pyplot as plt
import pytest
from distributed import LocalCluster
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def runs(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLIB_RUNS", str(tmp_path / "runs"))
    monkeypatch.setattr(sys, "path", list(sys.path))
    before = set(sys.modules)
    yield tmp_path / "runs"
    # Python imports a module once, so a test's own helpers would reach later tests.
    for name in sys.modules.keys() - before:
        if str(tmp_path) in repr(sys.modules[name]):
            del sys.modules[name]
    plt.close("all")


@pytest.fixture
def local_cluster():
    """Makes a quiet Dask cluster that listens on this computer only, by default in one thread."""
    quiet = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    small = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp://"}
    return partial(LocalCluster, **quiet, **small)
