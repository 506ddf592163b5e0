from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from oracles import joint_terms
from scipy.special import logsumexp, softmax

import mplib
from mplib.experiments import Model
from mplib.likelihood import sampler


def table(seed, m, n, effects):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(m, n))
    X[:, 1] = X[:, 0] + 0.3 * X[:, 1]
    return X, X[:, : len(effects)] @ effects + rng.normal(size=m)


def summed(A, y, beta, positive=False):
    n = A.shape[1]
    supports = [s for size in range(n + 1) for s in combinations(range(n), size)]
    logs = [logsumexp(joint_terms(A, y, support, beta, positive)) for support in supports]
    return softmax(logs) @ np.array([np.isin(range(n), support) for support in supports])


@pytest.fixture
def every_entry_counts(monkeypatch):
    monkeypatch.setattr("mplib.selection.posterior.COUNTING_T", -1)


def test_on_a_small_tall_table_only_significant_entries_count(monkeypatch):
    rng = np.random.default_rng(2)
    X = rng.normal(size=(45, 9)) + rng.normal(size=(45, 1))
    tiling = mplib.support_tiling(X, X[:, :4] @ [1, -1, 0.8, -0.8] + rng.normal(size=45), 9)
    posterior = mplib.sample_posterior(tiling)
    frame = posterior.to_frame()
    assert frame.probability[:4].min() > 0.9 and frame.probability[4:].max() < 0.2
    assert posterior.credible_sets(0.9) == [(0,), (1,), (2,), (3,)]
    assert frame.effect[4:].abs().max() < 0.05
    monkeypatch.setattr("mplib.selection.posterior.COUNTING_T", -1)
    assert mplib.sample_posterior(tiling).probabilities[4:].max() > 0.25


@pytest.mark.usefixtures("every_entry_counts")
def test_probabilities_are_those_of_the_normal_model():
    (A, y), beta, n = table(0, 25, 5, [0.8, 0, 0.6]), 30.0, 5
    posterior = mplib.sample_posterior(mplib.support_tiling(A, y, n, (beta, beta * (1 + 1e-9))))
    assert np.allclose(posterior.probabilities, summed(A, y, beta), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("m", "effects"), [(40, [0.7, 0, 0.5]), (200, [1] * 6)])
def test_the_chains_agree_with_enumeration(monkeypatch, m, effects):
    tiling = mplib.support_tiling(*table(1, m, 9, effects), 9)
    exact = mplib.sample_posterior(tiling).probabilities
    monkeypatch.setattr(sampler, "ENUMERABLE", 0)
    assert np.allclose(mplib.sample_posterior(tiling, sweeps=400).probabilities, exact, atol=0.05)


def test_equal_columns_share_one_set_and_a_seed_fixes_the_result(tmp_path):
    A, y = table(2, 80, 100, [0, 0, 3, -3])
    A[:, 50], A[:, 60] = A[:, 2], -A[:, 2]
    with pytest.warns(mplib.NonUniqueWarning, match="is affected: it has 'c2'"):
        tiling = mplib.support_tiling(pd.DataFrame(A).add_prefix("c"), y, 6)
    posterior, again, other = (mplib.sample_posterior(tiling, seed) for seed in (0, 0, 1))
    assert posterior.credible_sets() == [(2, 50, 60), (3,)]
    assert np.allclose(posterior.probabilities[[2, 50, 60]], 1 / 3, atol=0.02)
    assert np.array_equal(posterior.probabilities, again.probabilities)
    assert not np.array_equal(posterior.probabilities, other.probabilities)
    assert list(posterior.to_frame().dropna().name) == ["c2", "c3", "c50", "c60"]
    mplib.save_solution(tmp_path / "u.csv", mplib.select_support(tiling), posterior=posterior)
    assert np.allclose(pd.read_csv(tmp_path / "u.csv").probability, posterior.probabilities)


def test_a_dependence_that_misses_the_choice_says_so():
    A, y = table(3, 60, 6, [0, 0, 3])
    with pytest.warns(mplib.NonUniqueWarning, match="is not affected"):
        mplib.support_tiling(np.c_[A, A[:, 5]], y, 6)


def test_chains_that_stay_with_different_explanations_warn():
    A, y = table(0, 50, 60, [0, 0, 9, 9])
    A[:, 5] = A[:, 2] + A[:, 3] - A[:, 4] + 0.001 * A[:, 5]
    tiling = mplib.support_tiling(A, y, 3)
    with pytest.warns(mplib.MixingWarning, match="Raise sweeps"):
        for seed in range(10):
            mplib.sample_posterior(tiling, seed, sweeps=3)


def test_the_general_model_works():
    A, y = table(4, 50, 20, [0, 0, 3, 3, 3])
    options = {
        "dense": np.tri(50),
        "covariates": np.ones(50),
        "sample_weight": np.arange(50.0) ** 0.1,
    }
    tiling = mplib.support_tiling(
        A, y, 5, penalty_factor=[1, 1, 2, 0, 1, np.inf] + [1] * 14, **options
    )
    assert mplib.sample_posterior(tiling).probabilities[2:6].round(2).tolist() == [1, 0, 1, 0]


@pytest.mark.slow
@pytest.mark.usefixtures("every_entry_counts")
@pytest.mark.parametrize("effects", [[0.8, 0, 0.4, 0], [0.6, 0, -0.6, 0.3]])
def test_positive_chains_agree_with_enumeration(effects):
    (A, y), beta = table(5, 30, 4, effects), 300.0
    expected, at_beta = summed(A, y, beta, positive=True), (beta, beta * (1 + 1e-9))
    constrained = mplib.support_tiling(A, y, 4, at_beta, positive=True)
    posterior = mplib.sample_posterior(constrained, sweeps=400)
    assert np.allclose(posterior.probabilities, expected, atol=0.03)
    assert (posterior.to_frame().lower >= 0).all()
    asked = mplib.sample_posterior(mplib.support_tiling(A, y, 4, at_beta), positive=True)
    assert np.allclose(asked.probabilities, expected, atol=0.06)


@pytest.mark.slow
def test_intervals_cover_the_effects_in_the_users_units():
    effects, covered = np.array([0, 0, 2.0, -1.0, 0, 0]), []
    for seed in range(30):
        A, y = table(seed, 60, 6, effects)
        tiling = mplib.support_tiling(A, y, 4, penalty_factor=[1, 1, 5, 0.2, 1, 1])
        frame = mplib.sample_posterior(tiling).to_frame(0.9)
        covered += list(((frame.lower <= effects) & (effects <= frame.upper))[2:4])
        assert (frame.upper - frame.lower)[2:4].max() < 2.5
    assert np.mean(covered) >= 0.8


def test_the_chains_count_the_shared_size(monkeypatch):
    A, y = table(6, 30, 8, [0, 0, 1, -1, 1, 1, -1, 0.3])
    tiling = mplib.support_tiling(A, y, 8, (300, 300.001))
    exact = mplib.sample_posterior(tiling).probabilities
    monkeypatch.setattr(sampler, "ENUMERABLE", 0)
    assert np.allclose(mplib.sample_posterior(tiling, sweeps=1500).probabilities, exact, atol=0.03)


@pytest.mark.parametrize("dominant", [500, 5e5])
def test_a_dominant_effect_hides_no_other(dominant):
    A, y = table(1, 80, 30, [0, 0, dominant, -20, 2])
    tiling = mplib.support_tiling(A, y, 8, "auto")
    assert mplib.select_support(tiling).support == (2, 3, 4)
    assert np.flatnonzero(mplib.sample_posterior(tiling).probabilities > 0.9).tolist() == [2, 3, 4]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mplib.MixingWarning")
def test_near_the_limit_the_posterior_agrees_with_the_choice():
    for A, y, truth, *_ in map(Model("gaussian", 80, 200, 30).draw, range(2)):
        tiling = mplib.support_tiling(A, y, 40, "auto")
        probabilities = mplib.sample_posterior(tiling, sweeps=30).probabilities
        assert mplib.select_support(tiling).support == truth
        assert (
            probabilities[list(truth)].min() > 0.4 and np.delete(probabilities, truth).max() < 0.5
        )


def test_the_posterior_names_a_remedy_where_it_finds_what_the_choice_missed():
    A, y, truth, *_ = Model("gaussian", 40, 90, 14, signal_noise=0.1, seed=31).draw(12)
    tiling = mplib.support_tiling(A, y, 20, "auto")
    with pytest.warns(mplib.SupportSizeWarning, match="No column is significant"):
        assert mplib.select_support(tiling).support == ()
    with pytest.warns(mplib.SupportSizeWarning, match="found 14 columns") as caught:
        posterior = mplib.sample_posterior(tiling)
    advice = str(caught.pop(mplib.SupportSizeWarning).message).partition("extra=")[2].rstrip(".")
    extra = eval(advice, {"np": np, "posterior": posterior})
    assert mplib.select_support(tiling, extra=extra).support == truth


@pytest.mark.parametrize("positive", [False, True])
def test_without_room_for_an_entry_no_column_has_a_chance(positive):
    tiling = mplib.support_tiling(*table(0, 25, 5, [3]), 0, positive=positive)
    assert not mplib.sample_posterior(tiling).to_frame().probability.any()
