"""What users stored or copied from a release keeps working. released/ has a sample of each."""

import ast
import pickle
import runpy
import sys
import warnings
import zipfile
from importlib import import_module
from pathlib import Path

import jupytext
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mplib
from mplib import selection
from mplib.experiments import figures, grid, run_sweep

RELEASED = Path(__file__).parents[1] / "released"
VERSIONS = ("1.0.0", "1.1.0", "1.2.0", "1.3.0", "1.4.0")
ARCHIVES = [zipfile.ZipFile(RELEASED / f"{version}.zip") for version in VERSIONS]
SAMPLES, SAMPLES_1_1, SAMPLES_1_2, SAMPLES_1_3, SAMPLES_1_4 = ARCHIVES
# Undocumented helpers that have no equal any more.
GONE = {"products", "column_names", "fill_gaps", "Trial", "run_trials"}
GONE |= {"Measurements", "measurements", "hides_a_mean", "Forwarder", "old_names"}
GONE |= {"choose", "log_marginal", "tile_plausible_range", "schedules", "Reduced"}
GONE |= {"Additions", "log_prior"}


@pytest.fixture(scope="module")
def old():
    return pickle.loads(SAMPLES.read("objects.pickle"))


def test_a_pickled_tiling_answers_as_before(old):
    answers = old["answers"]
    for tiling in (old["tiling"], pickle.loads(pickle.dumps(old["tiling"]))):
        assert len(tiling.to_frame()) == answers["tiles"]
        assert [tiling.locate(*point).support for point in answers["points"]] == answers["supports"]
        assert np.allclose([tiling.solution(*p) for p in answers["points"]], answers["solutions"])
        assert tiling.verify() and old["certificate"]
        for choice in (old["choice"], mplib.select_support(tiling)):
            found = (choice.support, choice.u, choice.v, choice.beta)
            assert all(map(np.allclose, found, answers["choice"]))


def test_pickled_estimators_predict_and_refit(old):
    A, y = old["answers"]["A"], old["answers"]["y"]
    inputs = (pd.DataFrame(A).add_prefix("c"), A)
    for model, X, before in zip(
        old["estimators"], inputs, old["answers"]["predictions"], strict=True
    ):
        assert np.allclose(model.predict(X), before)
        assert model.tiling_.verify() and "MultiPenaltyLasso" in repr(model)
        assert model.fit(X, y).score(X, y) > 0.9


def test_the_general_model_of_1_1_answers_as_before():
    old = pickle.loads(SAMPLES_1_1.read("objects.pickle"))
    answers, tiling = old["answers"], old["tiling"]
    assert len(tiling.tiles) == answers["tiles"] and tiling.verify() and tiling.outliers == ()
    assert [tiling.locate(*point).support for point in answers["points"]] == answers["supports"]
    solutions = [np.concatenate(tiling.solution(*point)) for point in answers["points"]]
    assert np.allclose(solutions, answers["solutions"])
    for choice in (old["choice"], mplib.select_support(tiling)):
        found = (choice.support, choice.u, choice.v, choice.beta, choice.covariate_coef)
        assert all(map(np.allclose, found, answers["choice"])) and choice.doubts == ()
    posterior = old["posterior"]
    assert np.array_equal(posterior.to_frame().probability, answers["probabilities"])
    assert posterior.credible_sets() == answers["sets"] and "Posterior" in repr(posterior)

    model = old["estimator"]
    X = pd.DataFrame(answers["A"], columns=getattr(model, "feature_names_in_", None))
    X = X if hasattr(model, "feature_names_in_") else answers["A"]
    assert np.allclose(model.predict(X, return_std=True), answers["predictions"])
    assert model.tiling_.verify() and model.outliers_.size == 0
    assert model.fit(X, answers["y"]).get_params()["level"] == 0.02


@pytest.fixture(scope="module", params=ARCHIVES[2:], ids=VERSIONS[2:])
def stored(request):
    return pickle.loads(request.param.read("objects.pickle"))


@pytest.mark.parametrize("name", ["small convolution", "large convolution", "outliers"])
def test_a_later_tiling_answers_as_before(stored, name):
    old = stored[name]
    tiling = old["tiling"]
    assert len(tiling.tiles) == old["tiles"] and tiling.verify()
    assert tiling.locate(*old["point"]).support == old["located"]
    assert np.allclose(tiling.solution(*old["point"])[0], old["u"])
    for choice in (old["choice"], mplib.select_support(tiling)):
        assert choice.support == old["support"]
        assert choice.beta == pytest.approx(old["beta"], rel=0.01)
        assert choice.outliers == ((7,) if name == "outliers" else ())


def test_a_later_estimator_keeps_its_outliers(stored):
    old = stored["estimator"]
    model = old["model"]
    assert np.allclose(model.predict(old["X"], return_std=True), old["predictions"])
    assert model.outliers_.tolist() == [7] and model.tiling_.outliers == (7,)
    frame = old["posterior"].to_frame()[["probability", "effect", "lower", "upper"]]
    assert np.allclose(frame, old["frame"])
    assert model.fit(old["X"], old["y"]).outliers_.tolist() == [7]


def test_pickled_points_draw_the_same_problems(stored):
    old = stored["points"]
    # A function is pickled as bytecode, which only the Python that wrote it can run.
    first = 0 if sys.version_info[:2] == (3, 11) else 1
    points = old["points"][first:]
    for point, settings, y in zip(
        points, old["settings"][first:], old["data"][first:], strict=True
    ):
        assert settings.items() <= point.settings().items() and np.allclose(
            point.model.draw(1).y, y
        )
    trials = run_sweep(points, 2, methods="omp", workers=1, progress=False)
    assert trials.success.notna().sum() == 2 * len(points)


def test_a_tiling_of_1_3_keeps_the_choice_that_auto_made():
    old = pickle.loads(SAMPLES_1_3.read("objects.pickle"))["auto"]
    assert old["tiling"].verdict.support == old["support"]
    assert mplib.select_support(old["tiling"]).support == old["support"]


@pytest.mark.parametrize("version", VERSIONS)
def test_the_names_of_a_release_still_import(version):
    missing = []
    for line in (RELEASED / f"names_{version}.txt").read_text().splitlines():
        module, _, names = line.partition(":")
        found = import_module(module)
        missing += [(module, n) for n in set(names.split()) - GONE if not hasattr(found, n)]
    assert missing == []


def test_the_selector_of_1_0_takes_a_tiling(old):
    selector = selection.Selector(old["tiling"], None)
    candidates = selector.candidates(old["tiling"].supports())
    assert selector.by_evidence(candidates, True) == old["choice"].support


def code_of(source):
    cells = jupytext.reads(source.decode(), "py:percent").cells
    return [cell.source for cell in cells if cell.cell_type == "code"]


def differs_from_today(release, name):
    today = RELEASED.parents[1] / "notebooks" / name
    ours, theirs = ("\n".join(code_of(text)) for text in (today.read_bytes(), release.read(name)))
    return ast.dump(ast.parse(ours)) != ast.dump(ast.parse(theirs))


# A copy that has today's code already runs under nbval.
COPIES = [
    (release, name)
    for release in ARCHIVES
    for name in release.namelist()
    if name.endswith(".py") and differs_from_today(release, name)
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "name"), COPIES, ids=lambda value: Path(getattr(value, "filename", value)).stem
)
def test_a_copied_notebook_runs(release, name, tmp_path, monkeypatch, runs):
    code = code_of(release.read(name))
    # Lighter parameters, for the notebooks that have them. These matrices have stored trials.
    matrix = "gaussian" if "phase" in name else "circulant"
    code.insert(1, f"matrices, resamples = [{matrix!r}], 2")
    if Path(name).stem in ("applications", "your_method"):  # which compute all their trials
        code.insert(2, "trials = 2")
    if name == "rivals.py":  # whose problems are no longer those of the stored trials
        code.insert(2, "trials, tuning_trials, workers = 1, 1, 1")
        code = [cell.replace("= problems(seed)", "= problems(seed)[::5]") for cell in code]
        code = [cell.replace("problems(seed + 1)", "problems(seed + 1)[:1]") for cell in code]
    (tmp_path / "copy_of_it.py").write_text("\n".join(code), encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    # Rendering would be most of the time, and today's notebooks cover it.
    monkeypatch.setattr(figures, "save", lambda _, folder, name: (folder / f"{name}.png").touch())
    with plt.rc_context(), warnings.catch_warnings(action="ignore"):
        runpy.run_path("copy_of_it.py", {"display": print}, "__main__")
    plt.close("all")
    assert list(runs.glob("*/*.png"))


def test_the_digests_of_1_3_1_are_still_ours(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(
        "def largest(A, y, size):\n    return abs(y @ A).argsort()[-size:]\n\n\n"
        "def scaled(rng, model, gain):\n    A = rng.normal(size=(model.m, model.n))\n"
        "    return A, gain * A[:, 0] + rng.normal(size=model.m), [0]\n"
    )
    sample, sizes = RELEASED / "trials_v3_own.csv", {"m": 30, "n": 40, "support_size": 1}
    options = {"reuse": sample, "workers": 1, "progress": False}
    method = run_sweep(grid("gaussian", **sizes), 2, methods="mine.py:largest", **options)
    problem = run_sweep(grid("mine.py:scaled", gain=0.5, **sizes), 2, methods="omp", **options)
    assert [*method.seconds, *problem.seconds] == [0.000302, 0.000178, 0.00108, 0.000644]
