import pickle
from itertools import islice

import numpy as np
import pytest
from oracles import notebook_code
from scipy import ndimage

import mplib
from mplib.family import spectral
from mplib.likelihood.profile import ProfileLikelihood
from mplib.likelihood.residuals import residuals_of

MODES = {"mirror": "reflect", "periodic": "wrap"}
SHAPES = [(61,), (40,), (9, 12), (5, 4, 6)]


def matrix(kernel, shape, edges):
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.column_stack([ndimage.convolve(e, kernel, mode=MODES[edges]).ravel() for e in units])


def small_problem(shape, edges, seed=0):
    rng, n = np.random.default_rng(seed), np.prod(shape)
    narrow, wide = (
        notebook_code("performance").gaussian_kernel(0.7, len(shape)),
        notebook_code("performance").gaussian_kernel(1.0, len(shape)),
    )
    if edges == "periodic":
        narrow = narrow * rng.uniform(0.5, 1, narrow.shape)
    A, D = matrix(narrow, shape, edges), matrix(wide, shape, edges)
    y = A[:, rng.choice(n, 3)] @ [9, 7, 12] + D @ rng.normal(size=n) + rng.normal(0, 0.5, n)
    operators = [mplib.Convolution(kernel, shape, edges) for kernel in (narrow, wide)]
    return *operators, A, D, y


def assert_same_tiles(ours, theirs):
    found = [
        sorted((t.support, t.signs, t.beta_min, t.beta_max) for t in x.tiles)
        for x in (ours, theirs)
    ]
    assert [tile[:2] for tile in found[0]] == [tile[:2] for tile in found[1]]
    assert np.allclose([t[2:] for t in found[0]], [t[2:] for t in found[1]], rtol=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("edges", "width"), [("mirror", 3), ("mirror", 7), ("periodic", 4), ("periodic", 7)]
)
def test_the_operator_is_that_of_ndimage(shape, edges, width):
    kernel = np.random.default_rng(0).normal(size=(width,) * len(shape))
    for axis in range(len(shape) if edges == "mirror" else 0):
        kernel = kernel + np.flip(kernel, axis)
    operator, expected = mplib.Convolution(kernel, shape, edges), matrix(kernel, shape, edges)
    units = np.eye(len(expected))
    assert np.allclose(operator @ units, expected) and np.allclose(operator.T @ units, expected.T)
    assert np.allclose(operator.rmatvec(units[3]), expected[3])


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("edges", MODES)
@pytest.mark.parametrize("shape", SHAPES)
def test_tiles_and_answers_are_those_of_the_matrices(monkeypatch, shape, edges, large):
    monkeypatch.setattr(spectral, "LARGE", 0 if large else 10**6)
    blur, background, A, D, y = small_problem(shape, edges)
    general = {"covariates": np.full(len(y), 2.0), "positive": True}
    for ours, theirs, shared in (({}, {}, {}), ({"dense": background}, {"dense": D}, general)):
        fast = mplib.support_tiling(blur, y.reshape(shape), 6, (0.01, 30), **ours, **shared)
        slow = mplib.support_tiling(A, y, 6, (0.01, 30), **theirs, **shared)
        assert isinstance(fast.family, spectral.ConvolutionFamily) and fast.verify()
        assert_same_tiles(fast, slow)
        point = 0.3, slow.path(0.3)[-1].alpha_bounds(0.3)[1] * 1.01
        assert np.allclose(fast.solution(*point), slow.solution(*point))
        for rule in ("evidence", "snr"):
            first, second = (mplib.select_support(tiling, 3, rule) for tiling in (fast, slow))
            assert first.support == second.support
            tolerance = 0.05 if large else 1e-6
            for name in ("u", "v", "covariate_coef"):
                assert np.allclose(getattr(first, name), getattr(second, name), atol=tolerance)


def test_a_kernel_with_zeros_in_its_transform():
    y = np.random.default_rng(0).normal(size=60) + 9 * (np.abs(np.arange(60) - 20) < 2)
    fast = mplib.support_tiling(mplib.Convolution(np.ones(3), 60, "periodic"), y, 4)
    slow = mplib.support_tiling(matrix(np.ones(3), (60,), "periodic"), y, 4)
    assert_same_tiles(fast, slow)
    first, second = mplib.select_support(fast), mplib.select_support(slow)
    assert first.support == second.support == (20,) and first.beta == pytest.approx(second.beta)


@pytest.fixture(scope="module")
def field():
    scene = notebook_code("performance").star_field((96, 80), 12, seed=0)
    options = {
        "dense": scene.background,
        "covariates": np.ones(scene.picture.shape),
        "positive": True,
    }
    picture = np.round(100 * scene.picture + 3000).astype(np.uint16)
    return scene, mplib.support_tiling(scene.blur, picture, 16, "auto", **options)


def test_a_large_picture_is_exact_and_gives_its_sources(field):
    scene, tiling = field
    assert tiling.family.budget.shortlist and tiling.verify()
    choice = mplib.select_support(tiling)
    assert notebook_code("performance").matched(
        choice.support, scene.support, scene.picture.shape
    ) == (12, 0)
    stored = pickle.dumps(tiling)
    assert len(stored) < 30 * scene.picture.size
    assert mplib.select_support(pickle.loads(stored)).support == choice.support


def test_fista_reaches_the_tilings_solution(field):
    scene = field[0]
    tiling = mplib.support_tiling(
        scene.blur, scene.picture, 9, (0.04, 0.05), dense=scene.background, positive=True
    )
    alpha = np.mean(tiling.path(0.045)[8].alpha_bounds(0.045))
    u = next(
        islice(
            notebook_code("performance").fista(scene, 0.045, alpha, np.zeros(scene.picture.size)),
            1500,
            None,
        )
    )
    assert np.allclose(u, tiling.solution(0.045, alpha)[0], atol=1e-4)


def test_pictures_and_probabilities_of_a_large_tiling(field):
    scene, tiling = field
    choice, posterior = mplib.select_support(tiling), mplib.sample_posterior(tiling, sweeps=60)
    assert "likeliest" in repr(posterior) and len(posterior.credible_sets(0.8)) >= 10
    assert posterior.probabilities[posterior.offered].sum() == pytest.approx(12, abs=1.5)
    assert len(mplib.plot_path(tiling, choice.beta).lines) >= 16
    assert mplib.plot_tiling(tiling, highlight=choice).collections
    assert len(mplib.explore(tiling, choice, posterior=posterior)._repr_html_()) < 10**6


def test_the_model_of_a_large_picture_is_checked(field):
    scene = field[0]
    picture = scene.picture.copy()
    picture[3, 4] -= 30
    tiling = mplib.support_tiling(scene.blur, picture, 16, "auto", dense=scene.background)
    with pytest.warns(mplib.ModelWarning, match=r"The pixel at \(3, 4\) lies"):
        mplib.select_support(tiling)


@pytest.mark.parametrize("option", ["sample_weight", "penalty_factor", "covariates", "outliers"])
def test_an_option_that_needs_the_matrix_gets_it_or_is_named(monkeypatch, option):
    blur, _, A, _, y = small_problem((9, 12), "mirror")
    value = True if option == "outliers" else np.linspace(1, 2, 108)
    shaped = value if option == "outliers" else value.reshape(9, 12)
    assert_same_tiles(
        mplib.support_tiling(blur, y.reshape(9, 12), 4, (0.1, 9), **{option: shaped}),
        mplib.support_tiling(A, y, 4, (0.1, 9), **{option: value}),
    )
    monkeypatch.setattr(mplib.limits, "max_entries", 1000)
    with pytest.raises(mplib.LimitError, match=option):
        mplib.support_tiling(blur, y, 4, **{option: value})


BLUR = mplib.Convolution(np.ones((3, 3)), (4, 6))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mplib.Convolution([1, 1], 9), "even"),
        (lambda: mplib.Convolution([1, 2, 3], 9), "symmetric"),
        (lambda: mplib.Convolution([1, 2, 1], (4, 4)), "as many dimensions"),
        (lambda: mplib.Convolution([1, np.nan, 1], 9), "NaN"),
        (lambda: mplib.Convolution([1], (2, 2, 2, 2)), "1 to 3"),
        (lambda: mplib.Convolution([1], 9, "zero"), "edges must be"),
        (lambda: mplib.support_tiling(BLUR, np.ones((6, 4)), 2), r"shape \(6, 4\)"),
        (lambda: mplib.support_tiling(BLUR, np.full((4, 6), np.nan), 2), r"y\[0, 0\] is NaN"),
        (
            lambda: mplib.support_tiling(BLUR, np.ones(24), 2, dense=mplib.Convolution([1], 24)),
            "dense is for images",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("shape", [(30,), (80, 80)])
@pytest.mark.parametrize("level", [0, 7])
def test_a_blank_picture_has_no_sources(shape, level):
    blur, blank = (
        mplib.Convolution(notebook_code("performance").gaussian_kernel(1.0, len(shape)), shape),
        np.full(shape, level),
    )
    tiling = mplib.support_tiling(blur, blank, 3, "auto", covariates=np.ones(shape))
    choice = mplib.select_support(tiling)
    assert len(tiling.tiles) == 1 and choice.covariate_coef == pytest.approx([level])


def test_a_changed_sign_constraint_survives_a_pickle():
    family = mplib.support_tiling(BLUR, np.arange(24.0), 1).family
    assert pickle.loads(pickle.dumps(family.with_signs(True))).positive
    assert not pickle.loads(pickle.dumps(family)).positive


def test_the_kernel_is_a_copy():
    kernel = np.array([1.0, 2, 1])
    blur = mplib.Convolution(kernel, 5)
    kernel[1] = 7  # the caller's array stays writable, and no longer matters
    assert blur @ np.eye(5)[2] == pytest.approx([0, 1, 2, 1, 0])


@pytest.mark.parametrize("kernel", [[1, 1, 1], [1, 3, 1]], ids=["with zeros", "invertible"])
def test_an_intercept_leaves_the_likelihood_and_residuals_of_the_matrix(kernel):
    y = np.random.default_rng(0).normal(5, 1, 60) + 9 * (np.abs(np.arange(60) - 20) < 2)
    operators = (
        mplib.Convolution(kernel, 60, "periodic"),
        matrix(1.0 * np.array(kernel), (60,), "periodic"),
    )
    tilings = (mplib.support_tiling(A, y, 1, covariates=np.ones(60)) for A in operators)
    fast, slow = (ProfileLikelihood(tiling.family, (0, np.inf)) for tiling in tilings)
    assert fast.dimension == slow.dimension == 59
    assert fast.best_beta((20,)) == pytest.approx(slow.best_beta((20,)))
    assert residuals_of(fast, (20,), 0.5).misses() == pytest.approx(
        residuals_of(slow, (20,), 0.5).misses()
    )


@pytest.mark.parametrize("kind", ["flat", "line"])
def test_a_vast_tie_is_refused_with_a_remedy_that_works(kind, monkeypatch):
    monkeypatch.setattr(mplib.limits, "max_tie_steps", 40)
    picture = np.full((40, 48), 7.0)
    if kind == "line":
        picture[np.arange(40) != 20] = 0
    blur = mplib.Convolution(notebook_code("performance").gaussian_kernel(1.5), picture.shape)
    with pytest.raises(mplib.LimitError, match="Add a little noise"):
        mplib.support_tiling(blur, picture, 5, (1, 2))
    noisy = picture + np.random.default_rng(0).normal(0, 0.1, picture.shape)
    assert len(mplib.support_tiling(blur, noisy, 5, (1, 2)).path(1.5)[-1].support) == 5


def test_a_small_flat_picture_is_refused_before_all_its_pixels_have_entered():
    blur = mplib.Convolution(notebook_code("performance").gaussian_kernel(1.5), (20, 20))
    with pytest.raises(mplib.LimitError, match="Too many columns tie"):
        mplib.support_tiling(blur, np.full((20, 20), 7.0), 5, "auto")


def test_auto_stops_early_on_a_small_image():
    field = notebook_code("performance").star_field((60, 60), 5, seed=0)
    options = {"dense": field.background, "positive": True}
    assert mplib.support_tiling(field.blur, field.picture, 200, "auto", **options).max_support < 30
