"""The problems and the fast baselines, against plain versions of each."""

import warnings
from itertools import combinations

import numpy as np
import pytest
from oracles import lasso_at, notebook_code
from scipy.sparse.linalg import lsmr
from sklearn.linear_model import lars_path

import mplib
from mplib.experiments import Model, baselines, design, grid, published, run_sweep
from mplib.experiments.baselines.stopped_lsmr import diagonal_lsmr
from mplib.experiments.baselines.thresholding import basis_pursuit
from mplib.experiments.problems import MATRICES
from mplib.family import LassoFamily
from mplib.operators.decomposition import decompose


@pytest.fixture(params=MATRICES)
def case(request):
    A, y, *_ = Model(request.param, 60, 600, 5).draw()
    return A, y, LassoFamily(decompose(A), y)


def test_the_published_protocol_draws_the_authors_problems():
    fingerprints = published("fingerprints")
    assert len(fingerprints) == 42
    for row in fingerprints.itertuples():
        (point,) = (p for p in design(row.experiment, matrices=row.matrix) if p.value == row.value)
        problem = point.model.draw(row.trial)
        assert problem.support[0] == row.smallest_support_index
        assert sum(problem.support) == row.sum_of_support_indices
        assert np.linalg.norm(problem.y) == pytest.approx(row.norm_y, abs=1e-8)


def test_the_default_design_is_the_published_one():
    for experiment, rows in published("points").groupby("experiment"):
        for point, row in zip(design(experiment), rows.to_dict("records"), strict=True):
            assert row.items() <= point.settings().items()


def test_toeplitz_rows_are_shifts_of_one_pulse():
    A = Model("toeplitz", 200, 12, 2).draw().A
    rows = {row.tobytes() for row in A[:, 1:]}
    assert len({row.tobytes() for row in A[:, :-1]} - rows) <= 1
    assert np.allclose(np.abs(A), 200**-0.5)


@pytest.mark.parametrize("preconditioned", [False, True])
def test_lasso_knots_are_those_on_all_columns(case, preconditioned):
    A, y, family = case
    path = lars_path(*lasso_at(A, y, 0 if preconditioned else np.inf), method="lasso", max_iter=20)[
        2
    ]
    expected = [tuple(np.flatnonzero(np.abs(knot) > 1e-12)) for knot in path.T]
    problem = baselines.whitened(family) if preconditioned else (A.T, y)
    assert baselines.lasso_knots(*problem, 5) == expected


def test_omp_has_the_plain_steps_in_any_units(case):
    A, y, _ = case
    X, support = (A - A.mean(axis=0)) / A.std(axis=0), []
    for _ in range(10):
        residual = y - X[:, support] @ np.linalg.lstsq(X[:, support], y)[0]
        support.append(np.abs(residual @ X).argmax())
    assert (
        baselines.omp(A, y, 10) == baselines.omp(1e9 * A, 1e-12 * y, 10) == tuple(sorted(support))
    )
    assert baselines.omp(np.c_[np.ones(60), A], A[:, 4], 3) == (5,)


def test_basis_pursuit_has_the_textbook_iterates(case):
    A, y, family = case
    inverse, z, dual, floor = (
        np.linalg.pinv(A, 1e-10),
        np.zeros(600),
        np.zeros(600),
        600**0.5 * 1e-4,
    )
    for _ in range(1000):
        x = z - dual + inverse @ (y - A @ (z - dual))
        relaxed, previous = 1.2 * x - 0.2 * z, z
        z = np.sign(relaxed + dual) * np.maximum(np.abs(relaxed + dual) - 1, 0)
        dual = dual + relaxed - z
        primal, change, *sizes = np.linalg.norm([x - z, z - previous, x, z, dual], axis=1)
        if primal < floor + 1e-4 * max(sizes[:2]) and change < floor + 1e-4 * sizes[2]:
            break
    assert np.allclose(basis_pursuit(family), x, atol=1e-3)


@pytest.mark.parametrize("as_published", [False, True])
def test_hard_thresholding_has_the_plain_iterates(case, as_published):
    A, y, family = case
    x = start = basis_pursuit(family)
    step, supports = np.linalg.norm(A, 2) ** -2, []
    while len(supports) < 21 or len(set(supports[-21:])) > 1:
        x = x + A.T @ y * (1 if as_published else step) - step * A.T @ (A @ x)
        x[np.argsort(np.abs(x))[:-5]] = 0
        supports.append(tuple(np.flatnonzero(x)))
    assert baselines.hard_thresholding(family, start, 5, as_published) == supports[-1]


def test_lsmr_on_the_singular_values_is_scipys_on_the_matrix(case):
    A, y, family = case
    singular = np.sqrt(family.eigenvalues)
    ours = family.columns @ (diagonal_lsmr(singular, family.datum[None], 6)[0] / singular)
    assert np.allclose(ours, lsmr(A, y, atol=0, btol=0, maxiter=6)[0], atol=1e-6)


def test_the_breaks_are_the_best_of_all():
    y = np.random.default_rng(0).normal(size=14)

    def squares(breaks):
        parts = np.split(y, breaks)
        return sum(len(part) * part.var() if len(part) > 1 else np.inf for part in parts)

    assert tuple(notebook_code("applications").best_breaks(y, 3)) == min(
        combinations(range(1, 14), 3), key=squares
    )


def test_omp_passes_a_column_that_is_orthogonal_to_y_and_ends_at_an_exact_fit():
    y = np.repeat([0.0, 1, 0, -1, 0], 10)
    assert baselines.omp(np.tri(50), y, 4) == baselines.omp(np.tri(50), y, 9) == (10, 20, 30, 40)


@pytest.mark.parametrize("name", ["lasso", "plasso", "omp", "cosamp", "vamp", "stepwise"])
@pytest.mark.parametrize(("a", "b"), [(1e-9, 1), (1e9, 1e-9)])
def test_no_baseline_depends_on_the_units(name, a, b):
    A, y, *_ = Model("gaussian", 40, 80, 3).draw()
    assert getattr(baselines, name)(a * A, b * y, 3) == getattr(baselines, name)(A, y, 3)


@pytest.mark.parametrize(("a", "b"), [(1, 1e6), (1, 1e-6), (1e3, 1), (1e-9, 1e9)])
def test_l1iht_does_not_depend_on_the_units(a, b):
    for A, y, truth, *_ in map(Model("gaussian", 60, 120, 4).draw, range(5)):
        assert baselines.l1iht(a * A, b * y, 4, as_published=False) == truth
    assert baselines.l1iht(A, 0 * y, 4, as_published=False) == ()


def test_the_methods_called_mplib_are_what_users_call():
    (point,) = grid("gaussian", m=60, n=150, support_size=19)
    options = {"mplasso_refined": {}, "mplasso_evidence": {"refine": False}}
    trials = run_sweep([point], 2, methods=list(options), workers=1, progress=False)
    for row in trials.itertuples():
        tiling = mplib.support_tiling(*point.model.draw(row.trial)[:2], 19)
        with warnings.catch_warnings(action="ignore"):
            choice = mplib.select_support(tiling, 19, **options[row.method])
        assert row.support == " ".join(map(str, choice.support))


@pytest.mark.parametrize("entries", [[-1.0, 1.0], [0.0, 1.0]])
def test_the_lasso_passes_ties(entries):
    for rng in map(np.random.default_rng, range(1000, 1040)):
        A, truth = rng.choice(entries, (50, 70)), (3, 10, 41)
        assert truth in baselines.lasso(A, A[:, truth].sum(axis=1), 3)
