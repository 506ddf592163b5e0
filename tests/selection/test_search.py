"""Each step of the choice: the starts, the climb, the tests and the judge."""

import warnings

import numpy as np
import pytest
from oracles import joint_terms, notebook_code, spread_problem
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp
from scipy.stats import t as student

import mplib
from mplib.experiments import Model
from mplib.family.reduction import reduce
from mplib.likelihood import message_passing
from mplib.likelihood.message_passing import marginals_of
from mplib.likelihood.search import Search

pytestmark = pytest.mark.filterwarnings("ignore::mplib.SupportSizeWarning")


def search_in(A, y, limit=40, **options):
    return Search(reduce(A, y), (0, np.inf), limit, **options)


def test_the_judge_is_the_posterior_probability_of_the_model():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(30, 50))
    y = A[:, :4] @ [3, -3, 3, 0.4] + A @ rng.normal(0, 0.1, 50) + rng.normal(size=30)
    supports, judge = [(), (7,), (0, 1, 2), (0, 1, 2, 3), (0, 1, 9)], search_in(A, y).judge
    ours = np.array([judge(support, 20.0) for support in supports])
    expected = np.array([logsumexp(joint_terms(A, y, support, 20.0)) for support in supports])
    assert np.allclose(ours - ours[0], expected - expected[0], atol=1e-4)
    raised = search_in(A, y, level=0.2).judge
    gains = [raised(support, 20.0) - judge(support, 20.0) for support in supports]
    assert np.allclose(gains, np.log(10) * np.array([0, 1, 3, 3, 3]))


def test_beta_is_that_of_restricted_maximum_likelihood():
    A, y, truth, *_ = Model("gamma_gaussian", 40, 80, 12, sigma=0.05).draw()

    def deviance(log_beta):
        K, B = A @ A.T + np.exp(log_beta) * np.eye(40), A[:, truth]
        G, c = B.T @ np.linalg.solve(K, B), B.T @ np.linalg.solve(K, y)
        rss = y @ np.linalg.solve(K, y) - c @ np.linalg.solve(G, c)
        return 28 * np.log(rss) + np.linalg.slogdet(K)[1] + np.linalg.slogdet(G)[1]

    expected = np.exp(minimize_scalar(deviance, bounds=(-8, 8)).x)
    assert search_in(A, y).beta(truth) == pytest.approx(expected, rel=0.02)


def test_the_climb_adds_drops_and_swaps():
    A, y, truth, *_ = Model("gaussian", 80, 200, 10).draw()
    false = tuple(sorted(set(range(5)) - set(truth)))
    assert search_in(A, y).climb(tuple(sorted(truth[2:] + false))) == truth


def test_every_entry_of_the_choice_passes_its_test_although_the_judge_would_keep_more():
    dropped = 0
    for rng in map(np.random.default_rng, range(15)):
        A = rng.normal(size=(100, 30))
        y = A[:, :6] @ [0.7, 0.7, -0.7, 0.7, 0.35, 0.35] + rng.normal(size=100)
        search = search_in(A, y, 10)
        support = search.run().support
        dropped += len(search.climb(support)) > len(support)
        B, z, _ = mplib.whiten(A, y, search.beta(support) or 1e-9)
        B, k = B[:, support], len(support)
        u, (rss,), *_ = np.linalg.lstsq(B, z)
        t = np.abs(u) / np.sqrt(rss / (100 - k) * np.diag(np.linalg.inv(B.T @ B)))
        assert (t > student.isf(0.01 / (31 - k), 100 - k)).all()
    assert dropped


@pytest.mark.slow
def test_each_run_of_message_passing_solves_what_no_other_start_does():
    outcomes = set()
    for A, y, truth, *_ in map(Model("gaussian", 80, 200, 34).draw, range(30)):
        search = search_in(A, y)
        runs = marginals_of(search.likelihood)
        solved = tuple(search.run(marginals=[run]).support == truth for run in runs)
        assert (search.run().support == truth) == any(solved)
        outcomes.add(solved)
    assert {(True, False), (False, True)} <= outcomes


def test_what_message_passing_names_in_noise_is_no_start():
    A, y, *_ = Model("gaussian", 80, 200, 0).draw()
    search = search_in(A, y)
    for marginals in marginals_of(search.likelihood):
        assert (marginals.probabilities > 0.5).sum() > 5
        assert search._large_columns(marginals, 40) == ()


def test_at_a_known_size_no_larger_support_is_judged():
    A, y, truth, *_ = Model("gaussian", 60, 100, 4).draw()
    search, sizes = search_in(A, y, size=4), set()
    terms = search.judge.log_likelihoods
    search.judge.log_likelihoods = lambda s, beta: sizes.add(len(s)) or terms(s, beta)
    assert search.run().support == truth and sizes == {4}


@pytest.mark.parametrize("dense", [False, True], ids=["by messages", "by a greedy path"])
def test_auto_tiles_the_beta_of_the_choice(dense):
    A, y, truth, *_ = Model(
        "gamma_gaussian" if dense else "gaussian", 80, 200, 8 if dense else 25
    ).draw()
    tiling = mplib.support_tiling(A, y, 28, "auto", dense=2 * A if dense else None)
    choice, (low, high) = mplib.select_support(tiling), tiling.beta_range
    assert choice.support == truth and low <= choice.beta <= high
    assert tiling.beta_range == pytest.approx(
        Search(tiling.family, tiling.search_range, 28).likelihood.plausible_range(truth)
    )


def test_without_message_passing_the_best_tile_is_the_start():
    A, y, truth, *_ = Model("gaussian", 80, 200, 12).draw()
    assert (
        mplib.select_support(mplib.support_tiling(A, y, 20, "auto", dense=2 * A)).support == truth
    )


def test_the_ranking_shows_what_the_judge_thought_of_the_finalists():
    A, y, truth, *_ = Model("gaussian", 60, 100, 4).draw()
    choice, search = mplib.select_support(mplib.support_tiling(A, y, 8)), search_in(A, y)
    odds = choice.ranking.dropna(subset="log_odds").set_index("size").log_odds
    assert odds[4] == 0
    assert odds[0] == pytest.approx(search.log_probability(()) - search.log_probability(truth))


@pytest.mark.parametrize("size", [None, 4])
@pytest.mark.parametrize("refine", [True, False])
def test_no_extra_brings_in_a_negative_effect(size, refine):
    rng = np.random.default_rng(1)
    A = rng.normal(size=(40, 100))
    y = A[:, :4] @ [3, 2, 4, -5] + A @ rng.normal(0, 0.03, 100)
    tiling = mplib.support_tiling(A, y, 8, "auto", positive=True)
    choice = mplib.select_support(tiling, size, refine=refine, extra=[(0, 1, 2, 3)])
    assert 3 not in choice.support and (choice.u[list(choice.support)] > 0).all()


def test_a_tiny_entry_in_data_without_noise_is_found():
    A = np.random.default_rng(0).normal(size=(40, 80))
    tiling = mplib.support_tiling(A, A[:, :3] @ [1, 1e-4, 1e-8], 6)
    assert mplib.select_support(tiling).support == (0, 1, 2)


def test_a_high_level_fits_no_large_support_to_noise():
    for A, y, *_ in map(Model("gamma_gaussian", 80, 200, 0).draw, range(6)):
        assert len(search_in(A, y, level=0.3).run().support) <= 4


def test_an_auto_tiling_holds_no_choice():
    tiling = mplib.support_tiling(*spread_problem(0), 4, "auto")
    assert not hasattr(tiling, "verdict") and tiling.search_range == (0, np.inf)


@pytest.mark.parametrize("options", [{}, {"size": 25}, {"level": 0.3}])
def test_what_auto_keeps_of_message_passing_changes_no_choice(options):
    A, y, truth, *_ = Model("gaussian", 80, 200, 25).draw()
    tiling = mplib.support_tiling(A, y, 28, "auto")
    kept = mplib.select_support(tiling, **options)
    tiling.marginals = None
    assert kept.ranking.equals(mplib.select_support(tiling, **options).ranking)
    assert set(truth) <= set(kept.support)


def test_message_passing_runs_only_once_for_a_tiling_its_choice_and_its_posterior(monkeypatch):
    runs, run = [], message_passing.message_passing
    monkeypatch.setattr(message_passing, "message_passing", lambda *x: runs.append(x) or run(*x))
    tiling = mplib.support_tiling(*spread_problem(0), 4, "auto")
    assert len(runs) == 2
    mplib.select_support(tiling)
    with warnings.catch_warnings(action="ignore", category=mplib.MixingWarning):
        mplib.sample_posterior(tiling, sweeps=1)
    assert len(runs) == 2


@pytest.mark.slow
def test_a_large_problem_starts_from_vamp():
    A, y, truth, *_ = Model("gaussian", 250, 1024, 66).draw()
    assert search_in(A, y, 80).run().support == truth
    assert search_in(A, y, 80).run(marginals=()).support != truth


@pytest.mark.slow
def test_messages_that_overflow_are_no_error():
    for seed in range(3):
        A, y = notebook_code("performance").ill_posed("blur", seed)
        assert len(search_in(A, y, 20).run().support) >= 10


def test_the_search_climbs_from_a_start_that_is_nearly_right():
    A, y, truth, *_ = Model("gaussian", 80, 200, 10).draw()
    assert search_in(A, y).run([truth[2:]], marginals=()).support == truth


def test_an_extra_is_a_start():
    A, y, truth, *_ = Model("gaussian", 80, 200, 25).draw()
    assert search_in(A, y).run([], marginals=()).support != truth
    assert search_in(A, y).run([], extra=[truth[1:]], marginals=()).support == truth


def test_the_most_probable_finalist_wins_wherever_it_stands():
    A, y, truth, *_ = Model("gaussian", 80, 200, 25).draw()
    outcome = search_in(A, y).run(extra=[(0,), truth, (1,)], marginals=())
    assert outcome.support == truth and outcome.log_odds[truth] == 0
    assert all(odds < 0 for support, odds in outcome.log_odds.items() if support != truth)


def test_the_best_candidate_is_not_just_the_best_fit():
    A, y, truth, *_ = Model("gaussian", 80, 200, 5).draw()
    padded = tuple(sorted({*truth, *range(10)}))
    assert search_in(A, y)._best_candidate([truth[1:], padded, truth]) == truth


def test_message_passing_learns_no_share_past_the_largest():
    r, prior = np.tile([0.0, 5.0], 50), message_passing.Prior(0.1, 0.01, 25.0)
    shares = [message_passing._denoise(r, 0.01, prior, most)[3].share for most in (0.2, 0.9)]
    assert shares == pytest.approx([0.2, 0.5], abs=0.01)


def test_a_covariance_that_is_not_positive_gives_no_products():
    family = reduce(*spread_problem(0))
    products = family.normal_products(np.zeros(50), np.ones(50), noise=-1e6)
    assert np.isnan(products.correlations).all()


def test_an_extra_that_wins_unrefined_loses_its_negative_effect():
    rng = np.random.default_rng(1)
    A = rng.normal(size=(40, 100))
    y = A[:, :4] @ [3, 2, 4, -0.5] + A @ rng.normal(0, 0.03, 100)
    tiling = mplib.support_tiling(A, y, 1, positive=True)
    assert mplib.select_support(tiling, refine=False, extra=[(0, 1, 2, 3)]).support == (0, 1, 2)


def test_the_judge_rules_out_a_negative_effect_if_u_is_positive():
    A = np.random.default_rng(1).normal(size=(40, 100))
    judge = Search(reduce(A, A[:, :2] @ [3, -5], positive=True), (0, np.inf), 8).judge
    assert judge((0, 1), 1.0) == -np.inf < judge((0,), 1.0)
