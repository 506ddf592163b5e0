"""Two ways to state one problem give the same tiles, the same choice and the same doubts."""

import numpy as np
import pytest
from oracles import spread_problem

import mplib

pytestmark = pytest.mark.filterwarnings(
    "ignore::mplib.ModelWarning", "ignore::mplib.SupportSizeWarning"
)


@pytest.fixture(params=[(0, 25, 40), (1, 25, 40), (2, 50, 12)])
def problem(request):
    return spread_problem(*request.param, size=3)


def outcome(A, y, columns=None, beta_unit=1.0, **options):
    """Return the tiles and the choice, with `columns` as the names of A's columns."""
    tiling = mplib.support_tiling(A, y, 6, (1e-3 * beta_unit, 1e3 * beta_unit), **options)
    choice, names = (
        mplib.select_support(tiling),
        np.arange(A.shape[1]) if columns is None else columns,
    )
    tiles = sorted(
        (
            sorted(zip(names[list(tile.support)].tolist(), tile.signs, strict=True)),
            tile.beta_min / beta_unit,
        )
        for tile in tiling.tiles
    )
    patterns, starts = zip(*tiles, strict=True)
    numbers = [*starts, choice.beta / beta_unit, choice.ranking.score[0]]
    return patterns, sorted(names[list(choice.support)]), len(choice.doubts), numbers


def assert_same(first, second):
    assert first[:3] == second[:3]
    assert np.allclose(first[3], second[3], rtol=1e-5, atol=1e-9)


def test_a_weight_of_zero_is_a_dropped_row(problem):
    A, y = problem
    weights = np.where(np.arange(len(y)) % 7, 1.0, 0.0)
    assert_same(outcome(A, y, sample_weight=weights), outcome(A[weights > 0], y[weights > 0]))


def test_a_factor_of_zero_is_a_covariate(problem):
    (A, y), n = problem, problem[0].shape[1]
    with_factor = outcome(A, y, penalty_factor=np.r_[0, 0, np.ones(n - 2)])
    assert_same(with_factor, outcome(A[:, 2:], y, np.arange(2, n), covariates=A[:, :2]))


def test_an_infinite_factor_is_a_column_that_only_dense_has(problem):
    (A, y), n = problem, problem[0].shape[1]
    with_factor = outcome(A, y, penalty_factor=np.r_[[np.inf] * 3, np.ones(n - 3)])
    assert_same(with_factor, outcome(A[:, 3:], y, np.arange(3, n), dense=A))


def test_rows_and_columns_may_be_permuted(problem):
    (A, y), rng = problem, np.random.default_rng(0)
    rows, columns = rng.permutation(len(y)), rng.permutation(A.shape[1])
    assert_same(outcome(A, y), outcome(A[np.ix_(rows, columns)], y[rows], columns))


@pytest.mark.parametrize(("matrix_unit", "datum_unit"), [(1e-20, 1e9), (3e15, 1e-30)])
def test_the_data_may_be_rescaled(problem, matrix_unit, datum_unit):
    (A, y), ones = problem, np.ones(len(problem[1]))
    rescaled = outcome(A * matrix_unit, y * datum_unit, beta_unit=matrix_unit**2, covariates=ones)
    assert_same(outcome(A, y, covariates=ones), rescaled)
