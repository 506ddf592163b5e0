"""The areas of tiles, the stability of columns, and the selected parameters."""

import pickle

import numpy as np
import pandas as pd
import pytest

import mplib
from mplib.experiments import Model

pytestmark = pytest.mark.filterwarnings("ignore::mplib.ModelWarning")


def tiled(trial=0, size=5, beta_range=(1e-5, 50), **options):
    A, y, *_ = Model("gamma_gaussian", 30, 70, 4, sigma=0.05).draw(trial)
    return mplib.support_tiling(A, y, size, beta_range, **options)


def test_areas_of_an_orthogonal_problem():
    tiling = mplib.support_tiling(np.eye(3), [8, -2, 1], 3, (1, 20))
    assert tiling.areas() == pytest.approx(np.log(20) * np.log([np.inf, 4, 2, np.inf]))
    assert tiling.stability() == pytest.approx([1, 1 / 3, 0])
    assert not mplib.support_tiling(np.eye(3), [0, 0, 0], 2).stability().any()


@pytest.mark.parametrize("options", [{}, {"method": "lars"}, {"beta_range": (0, np.inf)}])
def test_areas_agree_with_a_fine_sum(options):
    tiling = tiled(**options)
    for tile, area in list(zip(tiling.tiles, tiling.areas(), strict=True))[1:]:
        logs = np.linspace(*np.log(np.clip([tile.beta_min, tile.beta_max], *tiling.beta_view)), 400)
        lower, upper = tile.alpha_bounds(np.exp(logs))
        assert area == pytest.approx(np.trapezoid(np.log(upper / lower), logs), rel=0.01)


@pytest.mark.parametrize("beta_range", [(1e-5, 50), (0, np.inf), "auto"])
@pytest.mark.parametrize("size", [0, 1, 4, 5])
def test_the_parameters_lie_in_the_largest_tile_of_the_support(beta_range, size):
    for trial in range(4):
        tiling = tiled(trial, beta_range=beta_range)
        choice = mplib.select_support(tiling, size, refine=False)
        same = [k for k, tile in enumerate(tiling.tiles) if tile.support == choice.support]
        beta, alpha = choice.parameters
        assert tiling.locate(beta, alpha) is tiling.tiles[max(same, key=tiling.areas().__getitem__)]
        assert tuple(np.flatnonzero(tiling.solution(beta, alpha)[0])) == choice.support
        assert f"β={beta:.4g}" in repr(choice) and "maximum-likelihood" in repr(choice)
        assert b"Tiling" not in pickle.dumps(choice)


def test_a_support_that_is_no_tile_has_no_parameters():
    def mine(support, u, v):
        return support == (68, 69)

    choice = mplib.select_support(tiled(), 2, mine, refine=False, extra=[(68, 69)])
    assert choice.parameters is None and "not a tile" in repr(choice)


def test_queries_take_arrays_and_a_beta_that_is_off_by_rounding():
    tiling = tiled()
    tile = tiling.tiles[7]
    betas = np.geomspace(tile.beta_min * (1 - 1e-14), tile.beta_max * (1 + 1e-14), 6)
    assert np.allclose(np.transpose(tile.alpha_bounds(betas)), list(map(tile.alpha_bounds, betas)))
    with pytest.raises(mplib.NotComputedError):
        tile.alpha_bounds([tile.beta_min, 1.001 * tile.beta_max])
    knots = tiling.coefficient_path(0.1)[0]
    assert tiling.locate(0.1, 1.0001 * knots[::-1]) == tiling.path(0.1)[::-1]


def test_tiles_are_coloured_by_the_values_that_are_given():
    tiling = tiled()
    areas = pd.Series(tiling.areas(), name="$area")
    ax = mplib.plot_tiling(tiling, values=areas, highlight=tiling.tiles[3], zoom=True)
    drawn = ax.collections[0].get_array()
    assert drawn.mask[0] and np.allclose(drawn[1:], areas[1:])
    assert ax.figure.axes[-1].get_ylabel() == "$area"
    with pytest.raises(ValueError, match="one number for each of the"):
        mplib.plot_tiling(tiling, values=[1, 2])
