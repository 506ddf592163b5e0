import os
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

import mplib
from mplib.experiments import (
    FailedTrialWarning,
    baselines,
    design,
    grid,
    read_trials,
    run_sweep,
    summaries,
    sweeps,
)
from mplib.experiments.storage import store


def small(**changes):
    settings = {"matrices": "gamma_gaussian", "values": [2, 3], "m": 25, "n": 40}
    return design("support_size", **settings | changes)


def sweep(points, trials, **options):
    return run_sweep(points, trials, **{"workers": 1, "progress": False} | options)


def assert_same(ours, theirs):
    pd.testing.assert_frame_equal(ours.drop(columns="seconds"), theirs.drop(columns="seconds"))


@pytest.fixture
def computed(monkeypatch):
    """The (trial, method) of each run that really takes place."""
    runs, run_job = [], sweeps.run_job

    def spy(job):
        runs.extend((job.trial, method) for _, method in job.runs)
        return run_job(job)

    monkeypatch.setattr(sweeps, "run_job", spy)
    return runs


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["published", "independent"])
def test_results_depend_on_neither_workers_nor_order(protocol):
    points = small(protocol=protocol)
    together = sweep(points, 3, workers=2)
    assert len(together) == 2 * 3 * 10
    alone = together[(together.value == 3) & (together.trial == 2)].reset_index(drop=True)
    assert_same(sweep(points[1:], [2]), alone)


def test_a_rerun_does_only_what_is_missing(tmp_path, computed):
    options = {"methods": ["omp"], "output": tmp_path}
    first = sweep(small(), 2, **options)
    computed.clear()
    pd.testing.assert_frame_equal(sweep(small(), 2, **options), first)
    sweep(small(), 3, **options)
    assert computed == [(0, "omp")] * 4 + [(2, "omp")] * 2  # two samples of two points, the rest


@pytest.mark.parametrize(
    "change",
    [
        {"sigma": 0.03},
        {"signal_noise": 0.3},
        {"seed": 1},
        {"m": 26},
        {"path_method": "lars"},
        {"beta_range": (0, np.inf)},
        {"max_support": 5},
        {"protocol": "independent"},
    ],
)
def test_changed_settings_never_reuse_rows(tmp_path, computed, change):
    for points in (small(), small(**change), small(), small(**change)):
        assert len(sweep(points, 1, methods="omp", output=tmp_path)) == 2
    assert len(computed) == 4 + 4  # with a sample of both points in each rerun


@pytest.mark.parametrize("kept", [0, 30, len(store.HEADER), len(store.HEADER) + 1, -40, -3, -2, -1])
def test_a_table_cut_anywhere_is_completed(tmp_path, kept):
    options, path = {"methods": ["omp", "mplasso_all"], "output": tmp_path}, tmp_path / "trials.csv"
    whole = sweep(small(), 2, **options)
    path.write_bytes(path.read_bytes()[:kept])
    assert_same(sweep(small(), 2, **options), whole)
    assert len(read_trials(path)) == len(whole)


def test_an_interrupt_keeps_the_finished_trials(tmp_path, monkeypatch):
    calls = iter([(0, 1), (0, 1)])

    def omp(*_):
        if found := next(calls, None):
            return found
        raise KeyboardInterrupt

    monkeypatch.setattr(baselines, "omp", omp)
    with pytest.raises(KeyboardInterrupt):
        sweep(small(), 5, methods="omp", output=tmp_path)
    assert len(read_trials(tmp_path / "trials.csv")) == 2


def test_a_failure_is_reported_not_counted_and_retried(tmp_path, monkeypatch):
    options = {"methods": ["omp", "lasso"], "output": tmp_path}
    with monkeypatch.context() as patch, pytest.warns(FailedTrialWarning, match="2 of 4"):
        patch.setattr(baselines, "omp", lambda *_: float('a, "b"\n'))
        summary = summaries.summarise(sweep(small(values=2), 2, **options)).set_index("method")
    assert list(summary.failed) == [2, 0]
    assert list(summary.trials) == [0, 2]
    assert np.isnan(summary.success_rate["omp"])
    assert read_trials(tmp_path / "trials.csv").error.str.startswith("ValueError").sum() == 2
    assert (sweep(small(values=2), 2, **options).error == "").all()


def test_a_foreign_or_newer_table_is_left_alone(tmp_path):
    path = tmp_path / "trials.csv"
    sweep(small(), 1, methods="omp", output=tmp_path)
    for text in (path.read_text().replace(f",{store.FORMAT}", ",v9"), "my,own\n1,2\n"):
        path.write_text(text)
        with pytest.raises(ValueError, match="format"):
            sweep(small(), 1, output=tmp_path)
        assert path.read_text() == text


def test_format_v1_opens(tmp_path):
    (tmp_path / "old.csv").write_text(
        "protocol,experiment,matrix,value,m,n,support_size,sigma,signal_noise,max_support,"
        "beta_min,beta_max,path_method,seed,trial,method,success,symmetric_difference,seconds,"
        "tiles,true_beta_ranges,warnings,error,format\n"
        "published,noise,gaussian,0.1,6,9,2,0.1,0.2,3,0.0,inf,lasso,7,4,mplasso_all,1,0,0.5,12,"
        "0:0.5 2:inf,,,v1\n"
    )
    (row,) = read_trials(tmp_path / "old.csv").itertuples()
    assert (row.beta_max, row.trial, row.tiles, row.true_beta_ranges) == (
        np.inf,
        4,
        12,
        "0:0.5 2:inf",
    )


@pytest.mark.parametrize("version", ["v1", "v2", "v3", "v4", "v5"])
def test_a_released_table_opens_whole_and_stays_apart_from_new_rows(tmp_path, version):
    sample = Path(__file__).parents[1] / "released" / f"trials_{version}.csv"
    (path := tmp_path / "trials.csv").write_bytes(sample.read_bytes())
    old, points = read_trials(sample), grid("gaussian", m=20, n=30, support_size=2)
    plain = pd.read_csv(sample)
    assert old.method.tolist() == plain.method.tolist()
    assert np.allclose(old.seconds, plain.seconds, equal_nan=True)
    assert old.support.count() == (0 if version == "v1" else plain.support.count())
    assert sweep(points, 3, methods="omp", output=tmp_path).attrs["reused"] == 0
    table = read_trials(path)
    assert (table.method == "omp").sum() == 3 and len(table) == len(old) + 3
    old["method"] = old.method.replace("omp", f"omp@{version}")
    pd.testing.assert_frame_equal(table.head(len(old)), old, check_dtype=False)


def test_a_table_of_v6_opens_whole_and_is_extended(tmp_path):
    sample = Path(__file__).parents[1] / "released" / "trials_v6.csv"
    (path := tmp_path / "trials.csv").write_bytes(sample.read_bytes())
    old, plain = read_trials(sample), pd.read_csv(sample)
    assert old.support.tolist() == plain.support.tolist()
    assert np.allclose(old.top, plain.top, equal_nan=True)
    sweep(grid("gaussian", m=20, n=30, support_size=3), 3, methods="lasso", output=tmp_path)
    assert path.read_bytes().startswith(sample.read_bytes())
    assert len(read_trials(path)) == len(old) + 3


def test_rates_and_intervals_match_direct_computation():
    (point,) = small(values=3)
    trials = sweep([point], 12, methods="mplasso_all")
    (row,) = summaries.summarise(trials).itertuples()
    wilson = binomtest(int(trials.success.sum()), 12).proportion_ci(method="wilson")
    assert (row.success_low, row.success_high) == pytest.approx(wilson, abs=1e-5)
    betas, hits = np.geomspace(1e-6, 100, 5), []
    for problem in map(point.model.draw, range(12)):
        paths = mplib.grid_paths(problem.A, problem.y, 3, betas)
        hits.append([problem.support in set(path.support) for _, path in paths.groupby("beta")])
    assert list(summaries.fixed_beta_rates(trials, 5).success_rate) == list(np.mean(hits, axis=0))
    assert summaries.grid_rates(trials, [5]).success_rate[0] == np.any(hits, axis=1).mean()


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_dask_gives_the_same_table_when_a_worker_is_killed(tmp_path, local_cluster):
    points, path = small(protocol="independent"), tmp_path / "trials.csv"
    with local_cluster(n_workers=2, processes=True) as cluster:
        victim, rows_at_kill = cluster.workers[0].pid, []

        def kill_midway():
            for _ in range(12_000):
                if path.exists() and (rows := path.read_text().count("\n") - 1) > 0:
                    rows_at_kill.append(rows)
                    return os.kill(victim, signal.SIGKILL)
                time.sleep(0.01)
            return None

        threading.Thread(target=kill_midway, daemon=True).start()
        table = sweep(points, 16, output=tmp_path, scheduler=cluster.scheduler_address)
    assert 0 < rows_at_kill[0] < len(table)
    assert_same(table, sweep(points, 16))
