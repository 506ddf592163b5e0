import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import (
    assert_valid,
    double_edge_problem,
    inner_beta,
    lasso_at,
    patterns,
    spread_problem,
)
from sklearn.linear_model import lars_path

import mplib
from mplib.engine import chebyshev, panels, screening
from mplib.operators.decomposition import decompose

seeds = st.integers(0, 10_000)


@pytest.mark.parametrize("shape", [(20, 50), (50, 20), (25, 25), (60, 400), (400, 60)])
@pytest.mark.parametrize("repeated_rows", [False, True])
def test_solutions_minimize_the_two_variable_functional(shape, repeated_rows):
    A, y = spread_problem(1, *shape)
    if repeated_rows:
        A[-5:] = A[:5]
    tiling = mplib.support_tiling(A, y, 8, (1e-3, 1e4))
    for tile in tiling.tiles[1:]:
        beta = inner_beta(tile)
        alpha = np.mean(tile.alpha_bounds(beta))
        u, v = tiling.solution(beta, alpha)
        pull = A.T @ (y - A @ (u + v))
        assert tiling.locate(beta, alpha) is tile
        assert tuple(np.flatnonzero(u)) == tile.support
        assert np.allclose(pull, beta * v, rtol=0, atol=1e-6 * alpha)
        assert np.allclose(pull[u != 0], alpha * np.array(tile.signs), rtol=1e-6, atol=0)
        assert np.abs(pull).max() <= alpha * (1 + 1e-6)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("method", ["lasso", "lars"])
@pytest.mark.parametrize("seed", range(4))
def test_paths_are_those_of_scikit_learn(method, seed):
    A, y = spread_problem(seed)
    tiling = mplib.support_tiling(A, y, 10, method=method)
    for beta in (0, *np.geomspace(1e-3, 1e3, 7), np.inf):
        B, z = lasso_at(A, y, beta)
        alphas, _, coefficients = lars_path(B, z, method=method.replace("lars", "lar"))
        # scikit-learn's LARS departs from the textbook once a coefficient changes sign.
        flips = np.flatnonzero((coefficients[:, 1:] * coefficients[:, :-1] < 0).any(axis=0))
        path = tiling.path(beta)[1 : flips[0] if method == "lars" and flips.size else None]
        assert path
        for step, tile in enumerate(path):
            between = coefficients[:, step : step + 2].sum(axis=1)
            assert tile.support == tuple(np.flatnonzero(np.abs(between) > 1e-12))
            assert np.allclose(
                tile.alpha_bounds(beta)[::-1], len(z) * alphas[step : step + 2], atol=0
            )


def test_a_drop_a_double_edge_and_a_failure_of_assumption_4():
    A, y = double_edge_problem()
    tiling = mplib.support_tiling(A, y, 5)
    parent = next(tile for tile in tiling.tiles if tile.support == (3, 4))
    children = tiling.children(parent)
    assert [child.support for child in children] == [(3, 4, 5), (3, 4, 6), (3, 4, 5), (2, 3, 4)]
    assert children[0] is children[2]
    assert tiling.parents(children[0]).count(parent) == 2
    assert (3, 4, 5, 6) in [tile.support for tile in tiling.parents(children[0])]
    assert_valid(A, y, tiling, betas=[inner_beta(child) for child in children])


def test_a_dip_between_the_steps_of_the_root_search_is_found():
    polynomials, centre = chebyshev.interpolation(12), 0.3123
    values = (polynomials.nodes - centre) ** 2 - 1e-10
    coefficients = np.polynomial.chebyshev.chebfit(polynomials.nodes, values, 11)
    reach = polynomials.reach(coefficients[None], np.array([1e-14]))
    assert reach[0] == pytest.approx([-1, centre - 1e-5], abs=1e-8)


@pytest.mark.slow
def test_no_tile_is_lost_against_a_finer_search_without_screening(monkeypatch):
    problems = [spread_problem(seed, 15, 130) for seed in range(200)]
    found = [patterns(mplib.support_tiling(A, y, 4)) for A, y in problems]
    monkeypatch.setattr(screening, "FEW_COLUMNS", 10**6)
    monkeypatch.setattr(panels, "PANEL_WIDTH", 0.2)
    assert found == [patterns(mplib.support_tiling(A, y, 4)) for A, y in problems]


def test_the_check_against_all_columns_repairs_a_useless_guess(monkeypatch):
    A, y = spread_problem(3, 30, 400)
    expected = patterns(mplib.support_tiling(A, y, 8))
    monkeypatch.setattr(
        screening, "guess_kkt_ratios", lambda _, spans, __: np.zeros((len(spans), 400))
    )
    assert patterns(mplib.support_tiling(A, y, 8)) == expected


@given(seeds, st.integers(-10, 10), st.integers(-10, 10))
def test_scaling_moves_the_tiles_and_keeps_them(seed, matrix_power, datum_power):
    A, y = spread_problem(seed)
    plain = mplib.support_tiling(A, y, 5)
    scaled = mplib.support_tiling(A * 10.0**matrix_power, y * 10.0**datum_power, 5)
    assert [t.support for t in scaled.tiles] == [t.support for t in plain.tiles]
    expected = [t.beta_min * 100.0**matrix_power for t in plain.tiles]
    assert np.allclose([t.beta_min for t in scaled.tiles], expected, rtol=1e-6, atol=0)


@given(seeds)
def test_permuting_and_negating_columns_and_rotating_rows_relabel_the_tiles(seed):
    A, y = spread_problem(seed)
    rng = np.random.default_rng(seed)
    order, flips = rng.permutation(50), rng.choice([-1, 1], 50)
    Q = np.linalg.qr(rng.standard_normal((20, 20))).Q
    moved = patterns(mplib.support_tiling(Q @ A[:, order] * flips, Q @ y, 5))
    back = {frozenset((order[j], s * flips[j]) for j, s in zip(*p, strict=True)) for p in moved}
    assert back == {
        frozenset(zip(*p, strict=True)) for p in patterns(mplib.support_tiling(A, y, 5))
    }


@pytest.mark.parametrize("method", ["lasso", "lars"])
def test_the_grid_method_gives_the_paths_of_the_tiling(method):
    A, y = spread_problem(2, 30, 200)
    tiling = mplib.support_tiling(A, y, 8, method=method)
    paths = mplib.grid_paths(A, y, 8, [0, 0.01, 3, np.inf], method)
    assert paths.beta.nunique() == 4
    for beta, path in paths.groupby("beta"):
        assert list(path.support) == [tile.support for tile in tiling.path(beta)]
        assert np.allclose(path.alpha, [tile.alpha_bounds(beta)[1] for tile in tiling.path(beta)])


@pytest.mark.parametrize("ends", [(1, 1 + 1e-9), (1e-30, 1e-29), (1e30, np.inf), (0, 1e-3)])
def test_a_narrow_range_is_a_part_of_the_whole(ends):
    A, y = spread_problem(0)
    part = mplib.support_tiling(A, y, 5, ends)
    assert (part.tiles[0].beta_min, part.tiles[0].beta_max) == ends
    whole = mplib.support_tiling(A, y, 5)
    for beta in ends:
        assert [t.support for t in part.path(beta)] == [t.support for t in whole.path(beta)]


def test_queries_outside_the_tiling_say_so():
    tiling = mplib.support_tiling(*spread_problem(0), 3, (0.1, 10))
    with pytest.raises(mplib.NotComputedError, match="beta=20 is outside"):
        tiling.path(20)
    with pytest.raises(mplib.NotComputedError, match="Raise max_support"):
        tiling.solution(1, 1e-9)
    with pytest.raises(mplib.NotComputedError, match="outside this tile"):
        tiling.tiles[1].alpha_bounds(0.01)
    with pytest.raises(ValueError, match="this tiling's tiles"):
        tiling.children(pickle.loads(pickle.dumps(tiling)).tiles[0])


def test_verify_notices_a_missing_and_a_wrong_tile():
    tiling = mplib.support_tiling(*spread_problem(0), 4)
    assert tiling.verify().max_violation < 1e-10
    tiles, edges, last = tiling.tiles, tiling.edges, tiling.tiles[-1]
    tiling._connect(tiles[:-1], [edge for edge in edges if edge.child is not last])
    assert not tiling.verify()
    wrong = replace(last, signs=tuple(-sign for sign in last.signs))
    swapped = [edge._replace(child=wrong) if edge.child is last else edge for edge in edges]
    tiling._connect([*tiles[:-1], wrong], swapped)
    assert not tiling.verify()


def test_table_repr_and_progress_bar(capsys):
    tiling = mplib.support_tiling(*double_edge_problem(), 5, progress=True)
    assert "100%" in capsys.readouterr().err
    frame = tiling.to_frame()
    assert list(frame.support) == [tile.support for tile in tiling.tiles]
    assert frame.children.map(len).sum() == frame.parents.map(len).sum() == len(tiling.edges)
    assert f"{len(frame)} tiles" in tiling._repr_html_()


@pytest.mark.parametrize("shape", [(100, 400), (400, 100)])
def test_the_decomposition_keeps_singular_values_that_squaring_loses(shape):
    rng, singular = np.random.default_rng(0), np.geomspace(1e-11, 1, 90)
    left, right = (np.linalg.qr(rng.standard_normal((size, 90))).Q for size in shape)
    found = decompose(left * singular @ right.T)
    assert np.allclose(np.sqrt(np.sort(found.eigenvalues)), singular, rtol=1e-4, atol=0)
    assert np.allclose(found.basis.T @ found.basis, np.eye(90), rtol=0, atol=1e-9)


def test_a_symmetric_matrix_gives_the_tiles_of_its_shuffled_rows():
    rng, values = np.random.default_rng(0), np.geomspace(1e-11, 1, 90) * np.resize([1, -1], 90)
    vectors = np.linalg.qr(rng.standard_normal((150, 90))).Q
    A = np.pad(vectors * values @ vectors.T, (0, 1))
    A, y, rows = (A + A.T) / 2, rng.standard_normal(151), rng.permutation(151)
    found = decompose(A)
    assert np.allclose(np.sqrt(found.eigenvalues), np.abs(values), rtol=1e-4, atol=0)
    assert np.allclose(found.basis @ found.columns.T, A, rtol=0, atol=1e-14)
    assert not found.columns[-1].any() and not decompose(0 * A).eigenvalues.size
    ours, shuffled = (mplib.support_tiling(A[k], y[k], 5, (1e-8, 1)) for k in (slice(None), rows))
    assert patterns(ours) == patterns(shuffled)


def test_memory_stays_far_below_an_n_by_n_matrix():
    A, y = spread_problem(0, 50, 30_000)
    tracemalloc.start()
    mplib.support_tiling(A, y, 5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * A.nbytes + 200e6


@pytest.mark.parametrize("beta", [0, 0.3, np.inf])
@pytest.mark.parametrize("general", [False, True])
def test_a_solution_for_many_alphas_has_a_column_for_each(beta, general):
    A, y = spread_problem(3, 12, 20, 2)
    options = {"covariates": np.ones(12), "penalty_factor": np.arange(20) / 5} if general else {}
    tiling = mplib.support_tiling(A, y, 6, **options)
    knots, at_knots = tiling.coefficient_path(beta)
    assert np.allclose(tiling.solution(beta, knots)[0], at_knots)
    alphas = np.random.default_rng(0).uniform(knots[-1], 1.2 * knots[0], 30)
    singly = np.stack([tiling.solution(beta, alpha) for alpha in alphas], axis=2)
    assert np.allclose(tiling.solution(beta, list(alphas)), singly)
    with pytest.raises(mplib.NotComputedError):
        tiling.solution(beta, [knots[0], knots[-1] / 2])
    for bad in ([], [1, -1], [[1]], ["1"]):
        with pytest.raises(ValueError, match="alpha must"):
            tiling.solution(beta, bad)
