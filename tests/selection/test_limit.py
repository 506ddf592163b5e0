"""The choice near the limit of recovery, and what it says when it names nothing."""

import numpy as np
import pytest

import mplib
from mplib.experiments import Model, baselines, grid, run_sweep
from mplib.family.reduction import reduce
from mplib.likelihood import message_passing
from mplib.likelihood.profile import ProfileLikelihood
from mplib.likelihood.search import Search


def choose(A, y, limit, **options):
    return mplib.select_support(mplib.support_tiling(A, y, limit, "auto"), **options)


@pytest.mark.filterwarnings("ignore::mplib.SupportSizeWarning")
def test_a_support_that_the_score_rejects_is_found_and_no_random_number_drawn():
    state, found, rejected, by_itself = np.random.get_state()[1].copy(), 0, 0, 0
    for A, y, truth, *_ in map(Model("gaussian", 80, 200, 30).draw, range(4)):
        choice = choose(A, y, 40)
        found += choice.support == truth
        by_itself += baselines.vamp(A, y) == truth
        rejected += choice.support == truth and choice.ranking.score[0] < 0
    assert found >= by_itself > 0 and rejected and np.array_equal(state, np.random.get_state()[1])


def test_the_warning_names_a_limit_that_works():
    A, y, truth, *_ = Model("gaussian", 100, 150, 30).draw()
    with pytest.warns(mplib.SupportSizeWarning, match="about 30 .* max_support to about 36"):
        choose(A, y, 10)
    assert choose(A, y, 36).support == truth


def test_nothing_is_explained_unless_y_is_noise():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(100, 150))
    with pytest.warns(mplib.SupportSizeWarning, match="all effects are small, or the rows"):
        assert choose(A, A @ rng.uniform(-1, 1, 150), 8).support == ()
    assert all(choose(A, rng.normal(size=100), 8).support == () for _ in range(5))


def test_a_start_that_diverges_is_dropped(monkeypatch):
    monkeypatch.setattr(message_passing, "LARGEST_SLOPE", np.nan)
    A, y, truth, *_ = Model("gaussian", 40, 80, 3).draw()
    assert message_passing.marginals_of(ProfileLikelihood(reduce(A, y), (0, np.inf))) == ()
    assert choose(A, y, 8).support == truth


def test_message_passing_offers_only_what_may_be_chosen():
    rng = np.random.default_rng(0)
    A, factors = rng.normal(size=(60, 80)), np.r_[np.inf, 0, np.ones(78)]
    y = A[:, :4] @ [5, 5, -5, 5] + A @ rng.normal(0, 0.05, 80)
    family = reduce(A, y, penalty_factor=factors, positive=True)
    search = Search(family, (0, np.inf), 8)
    marginals = message_passing.marginals_of(search.likelihood)[0]
    assert (marginals.probabilities[[0, 2, 3]] > 0.5).all()
    assert search._large_columns(marginals, 8) == (3,)


def test_the_methods_without_a_size_go_past_the_default_limit():
    points = grid("gaussian", m=120, n=160, support_size=36)
    methods = ["mplasso_auto", "mplasso_grid", "vamp", "stepwise"]
    assert run_sweep(points, 1, methods=methods, workers=1, progress=False).success.all()


def test_stepwise_ends_at_the_least_extended_bic_among_its_neighbours():
    A, y, *_ = Model("gamma_gaussian", 30, 40, 3, sigma=0.1).draw()
    support = baselines.stepwise(A, y, gamma=0.5)
    B, z, _ = mplib.whiten(A, y, support=support)

    def bic(columns):
        residual = z - B[:, columns] @ np.linalg.lstsq(B[:, columns], z)[0]
        return 30 * np.log(residual @ residual) + len(columns) * np.log(30 * 40)

    assert support and all(bic(list(support)) < bic(list({j} ^ set(support))) for j in range(40))


def test_message_passing_is_a_start_at_a_known_size():
    found = without = 0
    for A, y, truth, *_ in map(Model("gaussian", 80, 200, 32).draw, range(8)):
        tiling = mplib.support_tiling(A, y, 32, (1e-3, 1e-1))
        found += mplib.select_support(tiling, 32).support == truth
        search = Search(tiling.family, tiling.beta_range, 32, 32)
        without += search.run(tiling.supports(), marginals=()).support == truth
    assert found > without


@pytest.mark.filterwarnings("ignore::mplib.SupportSizeWarning")
def test_extra_wins_on_an_auto_tiling_where_no_search_finds_it():
    A, y, truth, *_ = Model("gaussian", 60, 300, 24, 0.001, 0.005).draw()
    tiling = mplib.support_tiling(A, y, 30, "auto")
    assert mplib.select_support(tiling).support != truth
    assert mplib.select_support(tiling, extra=[truth]).support == truth


def test_vamp_learns_the_noise():
    problems = map(Model("gamma_gaussian", 100, 200, 8, sigma=0.15).draw, range(8))
    assert sum(baselines.vamp(A, y) == truth for A, y, truth, *_ in problems) >= 4


@pytest.mark.filterwarnings("ignore::mplib.SupportSizeWarning")
def test_a_higher_level_finds_more_also_where_the_tests_would_pass():
    sizes = np.zeros(3)
    for rng in map(np.random.default_rng, range(12)):
        A = rng.normal(size=(60, 100))
        tiling = mplib.support_tiling(A, 0.55 * A[:, 0] + rng.normal(size=60), 4, "auto")
        sizes += [len(mplib.select_support(tiling, level=x).support) for x in (0.001, 0.02, 0.4)]
    assert sizes[0] < sizes[1] < sizes[2]
