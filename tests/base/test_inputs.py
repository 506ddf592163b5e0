import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from oracles import patterns, spread_problem
from scipy import sparse

import mplib
from mplib.operators import decomposition

A, Y = (np.round(10 * part) for part in spread_problem(0, 8, 12))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.where(A[1, 2] == A, np.nan, A)}, r"A\[.*is NaN"),
        ({"y": np.append(Y[1:], np.inf)}, r"y\[7\] is infinite"),
        ({"A": A + 1j}, "A has complex"),
        ({"A": np.empty((8, 0))}, "A is empty"),
        ({"A": A[0]}, "A must be a matrix"),
        ({"A": [[1, 2], [3]]}, "A must be rectangular"),
        ({"A": A.astype(str)}, "A must hold real numbers"),
        ({"A": np.ma.masked_greater(A, 0)}, "A has masked"),
        ({"A": A * 1e200}, "Rescale A"),
        ({"y": Y[1:]}, "A has 8 rows, but y has 7"),
        ({"y": A}, "y must be a vector"),
        ({"max_support": -1}, "max_support"),
        ({"max_support": 2.5}, "max_support"),
        ({"beta_range": (2, 1)}, "beta_range"),
        ({"beta_range": (-1, 1)}, "beta_range"),
        ({"beta_range": (0, np.nan)}, "beta_range"),
        ({"beta_range": 3}, "beta_range"),
        ({"method": "lar"}, "method must be one of"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        mplib.support_tiling(**{"A": A, "y": Y, "max_support": 3} | change)


@pytest.mark.parametrize(
    "convert",
    [np.ndarray.tolist, np.int16, np.float32, pd.DataFrame, sparse.csr_array, np.asfortranarray],
)
def test_other_containers_give_the_same_tiles(convert):
    expected = patterns(mplib.support_tiling(A, Y, 4))
    assert patterns(mplib.support_tiling(convert(A), convert(Y[:, None]), 4)) == expected


def test_the_callers_arrays_are_neither_changed_nor_kept():
    matrix, datum = spread_problem(0, 60, 400)
    matrix.flags.writeable = datum.flags.writeable = False
    tiling = mplib.MultiPenaltyLasso(3, fit_intercept=False).fit(matrix, datum).tiling_
    before = mplib.select_support(tiling, 3).v
    matrix.flags.writeable = datum.flags.writeable = True
    matrix[:] = datum[:] = 0
    assert np.array_equal(mplib.select_support(tiling, 3).v, before)


def test_limits_refuse_before_allocating_and_can_be_changed(monkeypatch):
    huge = sparse.coo_array((10**6, 10**6))
    for call in (lambda *data: mplib.support_tiling(*data, 3), mplib.MultiPenaltyLasso().fit):
        with pytest.raises(mplib.LimitError, match="max_entries"):
            call(huge, np.zeros(10**6))
    monkeypatch.setattr(mplib.limits, "max_tiles", 3)
    with pytest.raises(mplib.LimitError, match="max_tiles"):
        mplib.support_tiling(A, Y, 5)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_does_not_wait_for_a_long_decomposition(monkeypatch):
    release, finished = threading.Event(), threading.Event()

    def stuck(_):
        os.kill(os.getpid(), signal.SIGINT)
        release.wait(60)
        finished.set()

    monkeypatch.setattr(decomposition, "LONG_CALL", 0)
    monkeypatch.setattr(decomposition, "_decompose", stuck)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        mplib.support_tiling(A, Y, 3)
    signal.signal(signal.SIGINT, previous)
    assert not finished.is_set()
    release.set()


@pytest.mark.slow
def test_importing_loads_no_plotting_or_notebook_package():
    code = "import sys, mplib; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"matplotlib", "seaborn", "IPython", "papermill", "nbformat", "sklearn"}
