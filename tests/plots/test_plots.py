import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from oracles import double_edge_problem, spread_problem

import mplib


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def test_each_point_is_drawn_in_the_tile_that_holds_it(ax):
    tiling = mplib.support_tiling(*double_edge_problem(), 5, (1e-4, 1e3))
    assert mplib.plot_tiling(tiling, ax, highlight=(3, 4), zoom=True) is ax
    assert (ax.get_xscale(), ax.get_yscale(), len(ax.child_axes)) == ("log", "log", 1)
    outlines = dict(zip(tiling.tiles, ax.collections[0].get_paths(), strict=True))
    for beta in (1e-3, 0.2, 30):
        first_knot = tiling.tiles[0].alpha_bounds(beta)[0]
        for tile in tiling.path(beta)[1:]:
            assert outlines[tile].contains_point(
                (beta, np.mean(tile.alpha_bounds(beta)) / first_knot)
            )


def test_the_graph_has_a_curve_for_each_edge(ax):
    tiling = mplib.support_tiling(*double_edge_problem(), 5)
    assert mplib.plot_graph(tiling, ax, highlight=tiling.tiles[3]) is ax
    assert len({curve.tobytes() for curve in ax.collections[0].get_segments()}) == len(tiling.edges)


def test_names_stay_text(ax):
    A, y = spread_problem(0, 10, 4)
    names = [r"$\bad{", "$x_1", "=A1", "_under"]
    mplib.plot_tiling(
        mplib.support_tiling(pd.DataFrame(A, columns=names), y, 4), ax, highlight=names
    )
    ax.figure.canvas.draw()
    assert all(name in ax.get_legend().get_texts()[0].get_text() for name in names)


@pytest.mark.parametrize(("datum", "size"), [([0, 0], 2), ([1, 2], 0), ([1, 2], 2)])
def test_trivial_tilings_can_be_drawn(ax, datum, size):
    tiling = mplib.support_tiling(np.eye(2), datum, size)
    mplib.plot_graph(tiling).figure.canvas.draw()
    mplib.plot_tiling(tiling, ax, highlight=(), zoom=True).figure.canvas.draw()
    assert len(ax.collections[0].get_paths()) == len(tiling.tiles)


def test_a_bad_highlight_or_zoom_is_named(ax):
    tiling = mplib.support_tiling(*double_edge_problem(), 2)
    with pytest.raises(ValueError, match="highlight must be"):
        mplib.plot_tiling(tiling, ax, highlight=[99])
    with pytest.raises(ValueError, match="zoom"):
        mplib.plot_tiling(tiling, ax, zoom=((1, 0), (0.1, 1)))


def test_a_column_is_shaded_by_its_sign_and_the_pointer_reads_alpha(ax):
    tiling = mplib.support_tiling(*double_edge_problem(), 5, (1e-4, 1e3))
    column = tiling.tiles[1].support[0]
    faces = mplib.plot_tiling(tiling, ax, column=column).collections[0].get_facecolors()
    signs = [dict(zip(t.support, t.signs, strict=True)).get(column, 0) for t in tiling.tiles]
    assert len(set(zip(signs, map(tuple, faces), strict=True))) == len(set(signs)) > 1
    assert ax.format_coord(2, 0.5).endswith(f"α = {tiling.tiles[0].alpha_bounds(2)[0] / 2:.4g}")
    with pytest.raises(ValueError, match="must be a Tiling.*not a Choice"):
        mplib.plot_tiling(mplib.select_support(tiling))


def test_the_path_has_a_line_for_each_column_that_enters(ax):
    tiling = mplib.support_tiling(*double_edge_problem(), 5)
    alphas, coefs = tiling.coefficient_path(0.5)
    lines = mplib.plot_path(tiling, 0.5, ax).lines
    assert {tuple(line.get_ydata()) for line in lines} == {tuple(u) for u in coefs if u.any()}
    assert np.array_equal(lines[0].get_xdata(), alphas)


def test_a_large_graph_is_cut_to_what_can_be_read(ax):
    tiling = mplib.support_tiling(*spread_problem(0, 60, 150), 30)
    assert len(mplib.plot_graph(tiling, ax).collections[1].get_offsets()) == 150
    assert f"of {len(tiling.tiles):,}" in ax.get_title()


@pytest.mark.filterwarnings("error")
def test_a_name_is_drawn_in_a_font_that_has_it_or_else_as_its_position():
    # Of Matplotlib's own fonts, STIX has the second name, and no font has the third.
    names = ["größe", "\u24b6", "\U000e0fff"]
    tiling = mplib.support_tiling(pd.DataFrame(np.eye(3), columns=names), [3, 2, 1], 3)
    for ax, last in (
        (mplib.plot_path(tiling, 1), "#2"),
        (mplib.plot_tiling(tiling, column=1), "out"),
    ):
        ax.figure.canvas.draw()  # which would warn of a missing glyph
        texts = [text.get_text() for text in ax.get_legend().get_texts()]
        assert texts[-1] == last and "\u24b6" in "".join(texts)
