"""What the pictures notebook says of a picture."""

import re

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from mplib.studies.pictures import SourceSearch
from mplib.studies.pictures_fields import sky
from mplib.studies.pictures_rivals import hits


def searched(picture, width, background=8):
    given = {"picture": "", "max_support": 40, "level": 0.02, "background_width": background}
    search = SourceSearch(given | {"source_width": width}, picture)
    return search, " ".join(search.fit())


@pytest.fixture(scope="module")
def stars():
    return sky((72, 72), 5, seed=1, brightness=(60, 120))


def test_a_star_between_pixels_is_listed_once_with_its_whole_flux(stars):
    search, said = searched(stars.picture, 1.5)
    table = search.table()
    assert len(table) == 5 < table.pixels.sum() and "source_width" not in said
    misses = np.linalg.norm(table[["row", "column"]].to_numpy()[:, None] - stars.places, axis=2)
    assert misses.min(axis=0).max() < 0.15
    assert table.flux[misses.argmin(axis=0)].to_numpy() == pytest.approx(stars.fluxes, rel=0.1)


@pytest.mark.parametrize("given", [1.2, 1.9])
def test_a_wrong_width_is_answered_with_the_right_one(stars, given):
    advice = re.search(r"source_width=(\d\.\d+)", searched(stars.picture, given)[1])
    assert float(advice[1]) == pytest.approx(1.5, rel=0.1)


def five_stars(width):
    points = np.zeros((60, 60))
    points[[9, 14, 30, 45, 50], [40, 12, 28, 10, 47]] = 200 * width**2
    return 50 + gaussian_filter(points, width) + np.random.default_rng(1).normal(size=(60, 60))


@pytest.mark.parametrize("width", [0.5, 1.6, 3.2])
def test_without_a_width_the_measured_one_is_used(width):
    search, said = searched(five_stars(width), None, None)
    assert len(search.table()) == 5 and search.width == pytest.approx(width, rel=0.12)
    assert "The fit uses the width" in said and "Hot" not in said


def test_hot_and_dead_pixels_are_mended_in_a_copy():
    picture = five_stars(1.0)
    picture[[0, 22, 22, 40], [0, 5, 6, 33]] += [800, 5000, 3000, -50]
    given = picture.copy()
    search, said = searched(picture, None, None)
    assert len(search.table()) == 5 and np.array_equal(picture, given)
    assert all(place in said for place in ("(0, 0)", "(22, 5)", "(22, 6)", "(40, 33)"))
    assert np.count_nonzero(search.picture != picture) == 4


def test_auto_stops_early_on_a_small_picture():
    search, _ = searched(five_stars(1.0), 1.0, 3)
    assert len(search.choice.support) < search.tiling.max_support < 20


def test_a_picture_without_sources_gives_an_empty_table():
    search, said = searched(sky((70, 70), 0, seed=0).picture, 1.5)
    assert search.table().empty and not said


def test_a_second_detection_of_one_star_is_false():
    found = hits(np.array([[5, 5.5], [5, 4.5], [20, 20], [9, 9]]), np.array([[5, 5], [9, 8.0]]))
    assert found.tolist() == [True, False, False, True]
