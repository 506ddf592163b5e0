"""What users stored with a release opens whole. released/ has a sample of each."""

import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mplib
from mplib.experiments import run_sweep

RELEASED = Path(__file__).parents[1] / "released"
VERSIONS = ("1.0.0", "1.1.0", "1.2.0", "1.3.0", "1.4.0", "1.5.0", "1.6.0")
ARCHIVES = [zipfile.ZipFile(RELEASED / f"{version}.zip") for version in VERSIONS]
SAMPLES, SAMPLES_1_1, _, SAMPLES_1_3, _, SAMPLES_1_5, SAMPLES_1_6 = ARCHIVES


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
    with pytest.warns(mplib.ModelWarning, match="Row 7 is set aside"):
        assert model.fit(old["X"], old["y"]).outliers_.tolist() == [7]
    assert not model.standardise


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


@pytest.mark.parametrize(
    ("archive", "name"),
    [
        (SAMPLES_1_5, "default estimator"),
        (SAMPLES_1_6, "default estimator"),
        (SAMPLES_1_6, "filtered estimator"),
        (SAMPLES_1_6, "estimator with a trend"),
    ],
)
def test_an_estimator_with_the_defaults_of_its_release_predicts_as_before(archive, name):
    old = pickle.loads(archive.read("objects.pickle"))[name]
    assert np.allclose(old["model"].predict(old["X"], return_std=True), old["predictions"])


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a function is pickled as bytecode")
@pytest.mark.parametrize("archive", ARCHIVES[5:], ids=VERSIONS[5:])
def test_pickled_points_need_none_of_the_files_that_they_came_from(archive):
    old = pickle.loads(archive.read("objects.pickle"))["points from files"]
    assert np.allclose([point.model.draw(1).y for point in old["points"]], old["data"])


@pytest.mark.slow
@pytest.mark.parametrize("archive", ARCHIVES[:4], ids=VERSIONS[:4])
def test_plain_pickle_needs_no_import_first(archive):
    command = [sys.executable, "-c", "import pickle, sys; pickle.load(sys.stdin.buffer)"]
    done = subprocess.run(command, input=archive.read("objects.pickle"), capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
