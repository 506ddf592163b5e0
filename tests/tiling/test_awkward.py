"""Ties, dependent columns, exact fits and extreme scales."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from oracles import assert_valid, lasso_violation, patterns, spread_problem
from scipy.linalg import hadamard, toeplitz

import mplib

may_be_ambiguous = pytest.mark.filterwarnings("ignore::mplib.NonUniqueWarning")


@st.composite
def integer_problems(draw):
    m, n = draw(st.integers(1, 6)), draw(st.integers(1, 8))
    entries = draw(st.sampled_from([(0, 1), (-1, 1), (-2, -1, 0, 1, 2)]))
    A = draw(arrays(float, (m, n), elements=st.sampled_from(entries), fill=st.nothing()))
    exact = draw(st.booleans())
    y = draw(arrays(float, n if exact else m, elements=st.integers(-3, 3)))
    return A, A @ y if exact else y, draw(st.integers(1, 9))


@pytest.mark.slow
@may_be_ambiguous
@pytest.mark.filterwarnings("ignore::mplib.SupportSizeWarning")
@settings(max_examples=200)
@given(integer_problems())
def test_small_integer_problems_pass_through_everything(problem):
    A, y, max_support = problem
    tiling = mplib.support_tiling(A, y, max_support)
    assert_valid(A, y, tiling)
    assert mplib.support_tiling(A, y, max_support, method="lars").verify()
    assert patterns(tiling) == patterns(mplib.support_tiling(A, y, max_support))
    for size, rule in ((None, "evidence"), (max_support, "evidence"), (max_support, "snr")):
        choice = mplib.select_support(tiling, size, rule)
        assert np.isfinite(choice.u + choice.v).all()
        assert (
            np.linalg.matrix_rank(A[:, choice.support]) == len(choice.support) or not choice.support
        )
    fitted = mplib.MultiPenaltyLasso().fit(A, y).predict(A)
    assert np.linalg.norm(y - fitted) <= np.linalg.norm(y - y.mean()) + 1e-9


def test_tied_entries_enter_together():
    tiling = mplib.support_tiling(np.eye(4), [3, 3, -3, 1], 4)
    assert [tile.support for tile in tiling.tiles] == [(), (0, 1, 2), (0, 1, 2, 3)]
    assert tiling.solution(np.inf, 2)[0] == pytest.approx([1, 1, -1, 0])
    assert len(mplib.support_tiling(np.eye(4), [3, 3, -3, 1], 2).tiles) == 2
    paths = mplib.grid_paths(np.eye(4), [3, 3, -3, 1], 4, [np.inf])
    assert list(paths.alpha) == pytest.approx([np.inf, 3, 1])


@pytest.mark.parametrize("n", [8, 15, 160])
def test_a_symmetric_problem_has_symmetric_supports(n):
    A, half = toeplitz(np.exp(-(np.arange(n) ** 2) / 2)), np.random.default_rng(n).normal(size=n)
    y = half + half[::-1]
    tiling = mplib.support_tiling(A, y, 12)
    assert all(set(t.support) == {n - 1 - j for j in t.support} for t in tiling.tiles)
    assert_valid(A, y, tiling)


def test_copies_of_a_column_earn_one_warning_with_their_names():
    A, y = spread_problem(0, 10, 6)
    frame = pd.DataFrame(A, columns=list("abcdef")).assign(copy=A[:, 1], negated=-A[:, 2], zero=0)
    with pytest.warns(
        mplib.NonUniqueWarning, match="columns 'b', 'c', 'copy', 'negated' are"
    ) as seen:
        tiling = mplib.support_tiling(frame, y, 9)
    assert len(seen) == 1
    assert max(j for tile in tiling.tiles for j in tile.support) == 5
    assert_valid(frame.to_numpy(), y, tiling)


@may_be_ambiguous
@pytest.mark.filterwarnings("ignore::mplib.PrecisionWarning")
@pytest.mark.parametrize("distance", 10.0 ** -np.arange(3, 15))
def test_near_copies_of_a_column(distance):
    A, y = spread_problem(1, 12, 10)
    A = np.hstack([A, A + distance * np.random.default_rng(0).standard_normal(A.shape)])
    tiling = mplib.support_tiling(A, y, 6, (1e-3, np.inf))
    for beta in (0.01, 1, np.inf):
        assert len(tiling.path(beta)[-1].support) == 6
        for tile in tiling.path(beta):
            alpha = tile.alpha_bounds(beta)[0]
            assert lasso_violation(A, y, beta, alpha, tiling.solution(beta, alpha)[0]) < 1e-5


@may_be_ambiguous
def test_genotypes_with_many_identical_columns():
    rng = np.random.default_rng(0)
    A = rng.integers(0, 3, (25, 60))[:, rng.integers(60, size=400)].astype(float)
    y = rng.integers(0, 4, 25).astype(float)
    assert_valid(A, y, mplib.support_tiling(A, y, 10))


def test_orthonormal_rows_do_not_depend_on_beta():
    A, y = np.linalg.qr(spread_problem(0)[0].T).Q.T, spread_problem(0)[1]
    assert {(t.beta_min, t.beta_max) for t in mplib.support_tiling(A, y, 8).tiles} == {(0, np.inf)}


def test_hundreds_of_columns_that_tie():
    A = hadamard(128).astype(float)
    assert [len(t.support) for t in mplib.support_tiling(A, np.eye(128)[0], 3).tiles] == [0, 128]


@pytest.mark.parametrize("kind", ["zero datum", "orthogonal datum", "zero matrix"])
def test_nothing_to_explain_leaves_the_root(kind):
    A, y = spread_problem(0, 30, 5)
    y = {"zero datum": 0 * y, "orthogonal datum": y - A @ np.linalg.lstsq(A, y)[0]}.get(kind, y)
    tiling = mplib.support_tiling(A * (kind != "zero matrix"), y, 3)
    assert len(tiling.tiles) == 1
    assert tiling.tiles[0].alpha_bounds(1) == (0, np.inf)
    assert mplib.select_support(tiling).support == ()


@pytest.mark.parametrize("shape", [(40, 60), (100, 500), (500, 100)])
def test_an_exact_fit_grows_no_phantom_tiles(shape):
    A = np.random.default_rng(0).standard_normal(shape)
    y = A[:, [3, 7]] @ [2.0, -1.0]
    tiling = mplib.support_tiling(A, y, 20)
    assert [tile.support for tile in tiling.tiles] == [(), (3,), (3, 7)]
    assert mplib.select_support(tiling).support == (3, 7)
    assert_valid(A, y, tiling)


@pytest.mark.parametrize("shape", [(1, 5), (5, 1), (1, 1), (6, 150), (9, 4)])
def test_max_support_past_the_rank(shape):
    A, y = spread_problem(0, *shape, size=1)
    tiling = mplib.support_tiling(A, y, 10**9)
    assert len(tiling.tiles[-1].support) == min(shape)
    assert_valid(A, y, tiling)
    assert len(mplib.select_support(tiling).support) <= min(shape)


@pytest.mark.parametrize("shape", [(30, 8), (8, 30)])
def test_columns_in_units_a_million_apart(shape):
    A, y = spread_problem(0, *shape)
    A[:, :3] *= 1e6
    assert_valid(A, y, mplib.support_tiling(A, y, 7))


@pytest.mark.slow
@pytest.mark.parametrize("power", [4, 8, 12])
@pytest.mark.parametrize("shape", [(10, 25), (25, 10)])
def test_ill_conditioning_is_solved_or_reported(power, shape):
    rng = np.random.default_rng(power)
    left, right = (np.linalg.qr(rng.standard_normal((size, 10))).Q for size in shape)
    A, y = left * np.geomspace(1, 10.0**-power, 10) @ right.T, rng.standard_normal(shape[0])
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        tiling = mplib.support_tiling(A, y, 10)
    kinds = [warning.category for warning in seen]
    assert set(kinds) <= {mplib.PrecisionWarning, mplib.NonUniqueWarning}
    assert kinds.count(mplib.PrecisionWarning) in {4: [0], 8: [0, 1], 12: [1]}[power]
    for beta in (1e-6, 1e-2, np.inf):
        for tile in tiling.path(beta):
            alpha = tile.alpha_bounds(beta)[0]
            assert lasso_violation(A, y, beta, alpha, tiling.solution(beta, alpha)[0]) < 1e-5
