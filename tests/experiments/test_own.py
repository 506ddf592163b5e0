"""Users' own methods and problems in sweeps."""

import os
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import orthogonal_mp

from mplib.experiments import (
    FailedTrialWarning,
    Model,
    ProtocolWarning,
    design,
    figures,
    grid,
    phases,
    read_trials,
    run_sweep,
    summarise,
)

SMALL = {"m": 25, "n": 40, "support_size": [1, 3]}
SOURCE = """
import numpy as np
from helper_of_mine import FACTOR

def pick(A, y, size):
    return np.argsort(FACTOR * {} * np.abs(y @ A))[:size]
"""


def sweep(points, trials=2, **options):
    return run_sweep(points, trials, **{"workers": 1, "progress": False} | options)


def first_columns(rng, model, scale=1.0):
    A = rng.normal(size=(model.m, model.n))
    return A, scale * A[:, : model.support_size].sum(axis=1), range(model.support_size)


@pytest.mark.slow
def test_own_functions_get_the_same_problems_everywhere(local_cluster):
    def pursuit(A, y, size):
        centred = A - A.mean(axis=0)
        return np.flatnonzero(
            orthogonal_mp(centred / centred.std(axis=0) / 5, y, n_nonzero_coefs=size)
        )

    points = grid(["gaussian", partial(first_columns, scale=2.0)], sigma=[0, 0.5], **SMALL)
    here = sweep(points, 3, methods=["omp", pursuit])
    ours, theirs = (rows.symmetric_difference.tolist() for _, rows in here.groupby("method"))
    assert ours == theirs and len(ours) == 24
    with local_cluster(threads_per_worker=2) as cluster:
        far = sweep(points, 3, methods=["omp", pursuit], scheduler=cluster.scheduler_address)
    pd.testing.assert_frame_equal(far.drop(columns="seconds"), here.drop(columns="seconds"))
    figure = figures.plot_sweep(summarise(here), figures.OF_THE_PAPER)
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["OMP", "pursuit"]
    assert len(figure.axes) == 4 * 3 and all(
        len(line.get_xdata()) == 2 for line in figure.axes[0].lines
    )


@pytest.mark.slow
def test_edited_code_is_run_again_and_never_mixed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "helper_of_mine.py").write_text("FACTOR = 1")
    rates = []
    for sign, comment in ((-1, ""), (1, ""), (-1, "# the same again")):
        (tmp_path / "mine.py").write_text(comment + SOURCE.format(sign))
        points = grid(first_columns, m=200, n=5, support_size=1)
        # With a timeout, the one worker is another process.
        options = {"output": "out", "timeout": 600, "version": 1}
        rates.append(sweep(points, methods="mine.py:pick", **options).success.mean())
    assert rates == [1, 0, 1] and len(read_trials("out/trials.csv")) == 4


def test_a_matrix_file_is_a_problem_until_it_changes(tmp_path):
    labels = []
    for seed in (0, 0, 1):
        A = np.random.default_rng(seed).normal(size=(20, 30))
        np.savetxt(path := tmp_path / "my, matrix.csv", A, delimiter=",")
        (point,) = grid(str(path), support_size=2)
        assert np.array_equal(point.model.draw().A, A)
        labels.append(sweep([point], methods="cosamp").matrix[0])
    assert labels[0] == labels[1] != labels[2]
    with pytest.raises(ValueError, match="has m=20"):
        grid(path, m=5, support_size=2)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda A, y, size: 1 / 0, "ZeroDivisionError"),
        (lambda A, y, size: None, "distinct integers"),
        (lambda A, y, size: y @ A, "distinct integers"),
        (lambda A, y, size: [[0], [40]], "distinct integers"),
        (lambda A, y, size: A.fill(0) or [0], "wrote into A"),
    ],
)
def test_a_bad_method_fails_its_own_rows_only(method, message):
    points = grid("gaussian", **SMALL)
    with pytest.warns(FailedTrialWarning, match=message):
        trials = sweep(points, methods=[method, "omp_whitened"])
    alone = sweep(points, methods="omp_whitened")
    assert list(trials[trials.error == ""].symmetric_difference) == list(alone.symmetric_difference)


def test_what_cannot_work_is_refused():
    class Mine(Model):
        pass

    (point,) = grid("gaussian", m=5, n=9, support_size=1)
    with pytest.raises(ValueError, match="subclass"):
        sweep([replace(point, model=Mine("gaussian", 5, 9, 1))])
    with pytest.raises(ValueError, match="'rows'"):
        grid("gaussian", rows=5)
    with pytest.raises(ValueError, match="cannot be loaded"):
        sweep([point], methods="absent.py:f")


def test_the_further_methods_recover_an_easy_support():
    points = grid("gamma_gaussian", m=60, n=100, support_size=2, sigma=0, signal_noise=0)
    assert sweep(
        points, 5, methods=["cosamp", "omp_whitened", "omp_damped", "basis_pursuit"]
    ).success.all()


def test_the_published_protocol_warns_away_from_the_paper():
    with pytest.warns(ProtocolWarning, match="protocol=independent"):
        trials = sweep(design("noise", matrices="gaussian", values=0.1, m=20, n=30), methods="omp")
    assert "independent" in figures.plot_sweep(summarise(trials)).get_suptitle()


def test_the_donoho_tanner_curve_solves_its_minimax_problem():
    from scipy.stats import norm

    tau = np.linspace(0, 5, 5001)
    for share in (0.1, 0.5, 0.9):
        density = share * phases.donoho_tanner(share)
        at_zero = 2 * ((1 + tau**2) * norm.sf(tau) - tau * norm.pdf(tau))
        assert (density * (1 + tau**2) + (1 - density) * at_zero).min() == pytest.approx(
            share, 1e-4
        )


def test_a_method_may_change_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "elsewhere").mkdir()

    def wander(A, y, size):
        os.chdir(tmp_path / "elsewhere")
        return [0]

    sweep(grid("gaussian", **SMALL), methods=wander, output="out")
    assert len(read_trials(tmp_path / "out" / "trials.csv")) == 4
