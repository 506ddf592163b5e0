"""One bad method costs only its own rows, and nothing is lost or left running."""

import os
import pickle
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from sklearn.linear_model import Lasso
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mplib
from mplib.experiments import FailedTrialWarning, figures, grid, read_trials, run_sweep, summarise
from mplib.experiments.jobs import Job
from mplib.experiments.storage.locks import locked
from mplib.experiments.workers import STARTED, WORKER

POINTS = grid("gaussian", m=60, n=80, support_size=2)
SCRIPT = "from mplib.experiments import grid, run_sweep\n"
SCRIPT += "points = grid('gaussian', m=60, n=80, support_size=2)\n"
posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX")


def sweep(methods, trials=2, points=POINTS, **options):
    return run_sweep(points, trials, methods=methods, **{"workers": 1, "progress": False} | options)


def start(body, folder):
    command = [sys.executable, "-c", SCRIPT + body]
    return subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True)


def wait_for(condition):
    for _ in range(1200):
        if condition():
            return True
        time.sleep(0.05)
    return False


@pytest.mark.slow
@pytest.mark.parametrize("on_dask", [False, True])
def test_a_crash_and_a_hang_fail_their_own_rows(on_dask, local_cluster, request):
    methods = ["omp", lambda *_: os._exit(3), lambda *_: time.sleep(600), "mplasso_all"]
    options = {"timeout": 3}
    if on_dask:
        cluster = local_cluster()
        request.addfinalizer(cluster.close)
        options["scheduler"] = cluster.scheduler_address
    with pytest.warns(FailedTrialWarning, match="2 of 4"):
        trials = sweep(methods, 1, **options)
    assert trials.success.fillna(0).tolist() == [1, 0, 0, 1]
    assert "exit code 3" in trials.error[1] and "timeout=3" in trials.error[2]


@pytest.mark.slow
def test_limits_reach_the_workers(monkeypatch):
    monkeypatch.setattr(mplib.limits, "max_tiles", 1)
    with pytest.warns(FailedTrialWarning, match="max_tiles"):
        sweep("mplasso_all", 1, workers=2)


@posix
@pytest.mark.slow
def test_workers_end_with_a_killed_sweep_and_its_lock_is_free(tmp_path):
    body = "def busy(*_):\n    open('started', 'w').close()\n    sum(range(10**15))\n"
    process = start(body + "run_sweep(points, 2, methods=busy, output='.', workers=2)", tmp_path)
    assert wait_for((tmp_path / "started").exists)
    children = psutil.Process(process.pid).children(recursive=True)
    process.kill()

    def has_ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert children and wait_for(lambda: all(map(has_ended, children)))
    assert len(sweep("omp", output=tmp_path)) == 2


@pytest.mark.slow
@pytest.mark.parametrize("moment", ["at its start", "within an order", "within a job"])
def test_a_worker_that_loses_its_sweep_ends_without_a_word(moment):
    # This worker has no guard, as if the guard were too slow to kill it first.
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", WORKER, *sys.path], **pipes) as worker:
        order = pickle.dumps((Job(0, [(POINTS[0], "omp")]), 0, {}))
        if moment != "at its start":
            assert pickle.load(worker.stdout) == STARTED
        worker.stdout.close()
        worker.stdin.write(order[:-10] if moment == "within an order" else order)
        worker.stdin.close()
        assert worker.stderr.read() == b""


@pytest.mark.slow
def test_a_second_sweep_waits_for_the_first(tmp_path):
    with locked(tmp_path, "sweep"):
        second = start("run_sweep(points, 2, methods='omp', output='.', workers=1)", tmp_path)
        assert "Waiting" in second.stderr.readline()
        assert not (tmp_path / "trials.csv").exists()
    second.communicate()
    assert len(read_trials(tmp_path / "trials.csv")) == 2


@posix
@pytest.mark.slow
def test_without_flock_the_marker_of_a_killed_job_is_named(tmp_path):
    body = (
        "import errno, fcntl, os, socket\n"
        "def flock(*_): raise OSError(errno.ENOSYS, 'not implemented')\n"
        "fcntl.flock, socket.gethostname = flock, lambda: {0!r}\n"
        "method = lambda *_: os._exit(9) if {0!r} == 'first' else [0]\n"
        "run_sweep(points, 1, methods=method, output='.', workers=1)"
    )
    assert start(body.format("first"), tmp_path).wait() == 9
    said = start(body.format("second"), tmp_path).communicate(timeout=120)[1]
    assert ".mplib-sweep.lock says that" in said and "delete that file" in said
    (tmp_path / ".mplib-sweep.lock").unlink()
    assert start(body.format("second"), tmp_path).wait() == 0


@posix
@pytest.mark.slow
def test_a_short_write_is_an_error(tmp_path):
    body = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1200, 1200))\n"
    process = start(body + "run_sweep(points, 12, methods='omp', output='.', workers=1)", tmp_path)
    assert "Trials cannot be added" in process.communicate()[1]
    assert len(sweep("omp", 12, output=tmp_path)) == len(read_trials(tmp_path / "trials.csv")) == 12


def test_seconds_count_children_and_no_needless_decomposition(monkeypatch):
    burn = "import time\nwhile time.process_time() < 0.3: pass"
    monkeypatch.setattr("mplib.experiments.methods.decompose", None)
    trials = sweep(["lasso", lambda *_: [subprocess.call([sys.executable, "-c", burn])]], 1)
    assert trials.success[0] == 1 and trials.seconds[1] > 0.25


def test_the_table_says_what_was_found():
    def known(rng, model):
        return np.eye(10, 20), np.r_[9.0, 9, 9, np.zeros(7)], [0, 1, 2]

    regressor = make_pipeline(StandardScaler(with_mean=False), Lasso(0.1, fit_intercept=False))
    methods = [lambda *_: np.argwhere([1, 1, 0, 1, 1]), lambda *_: [], regressor]
    with pytest.warns(UserWarning, match="10 x 20 with 3 entries"):
        trials = sweep(methods, 1, grid(known, m=60, n=80, support_size=1))
    assert trials.support.tolist() == ["0 1 3 4", "", "0 1 2"] and not hasattr(
        regressor[1], "coef_"
    )
    assert trials.false_positives.tolist() == [2, 0, 0]
    assert trials.false_negatives.tolist() == [1, 3, 0]
    summary = summarise(trials)
    assert summary.recall.tolist() == pytest.approx([2 / 3, 0, 1], abs=1e-5)
    assert summary.false_discovery_rate.tolist() == [0.5, 0, 0]
    (ax,) = figures.plot_sweep(summary, measures=["recall"]).axes
    assert "10 × 20" in ax.get_title() and ax.lines[2].get_ydata() == [1]


def test_mplasso_auto_is_not_told_the_size():
    def understated(rng, model):
        A = rng.standard_normal((60, 80))
        return A, 3 * A[:, :4].sum(axis=1) + 0.1 * rng.standard_normal(60), [0]

    points = grid(understated, m=60, n=80, support_size=1)
    assert sweep("mplasso_auto", 1, points).support[0] == "0 1 2 3"


def test_failures_show_beside_the_rate():
    with pytest.warns(FailedTrialWarning):
        summary = summarise(sweep(lambda A, y, size: [0] if y[0] > 0 else 1 / 0, 12))
    failed = summary.failed[0]
    assert 0 < failed < 12
    assert f"failed in {failed} of 12 runs" in figures.plot_sweep(summary).get_suptitle()
    assert mplib.experiments.summaries.mean_rates(summary)["failed runs"].tolist() == [failed]


def test_a_folder_that_cannot_be_used_is_named(tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(OSError, match="cannot be written or locked.*another output"):
        sweep("omp", output=tmp_path / "file")


@posix
@pytest.mark.slow
def test_ctrl_c_ends_the_method_on_a_dask_worker(tmp_path, local_cluster, monkeypatch):
    def busy(*_):
        (tmp_path / "pid.part").write_text(str(os.getpid()))
        (tmp_path / "pid.part").rename(tmp_path / "pid")
        time.sleep(600)

    def interrupted(*_, **__):
        assert wait_for((tmp_path / "pid").exists)
        raise KeyboardInterrupt

    def no_process(*_):
        raise OSError("No space left")

    with local_cluster() as cluster:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr("distributed.as_completed", interrupted)
            sweep(busy, scheduler=cluster.scheduler_address)
        assert wait_for(lambda: not psutil.pid_exists(int((tmp_path / "pid").read_text())))
        # And a task's own error is not taken for a lost scheduler.
        monkeypatch.setattr("mplib.experiments.workers.Worker", no_process)
        with pytest.raises(OSError, match="No space left"):
            sweep("omp", scheduler=cluster.scheduler_address)
