"""The engine against the paper's algorithm, and against itself with each shortcut off."""

import ast
import inspect
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles import double_edge_problem, spread_problem

import mplib
from mplib import reference
from mplib.engine import conditions, panels, screening
from tasklib.excerpts import definitions, with_reference

SOURCE = inspect.getsource(reference)
NOTEBOOK = (Path(__file__).parents[2] / "notebooks" / "method.py").read_text(encoding="utf-8")
PROBLEMS = [(*double_edge_problem(), 5)]
PROBLEMS += [(*spread_problem(seed, 6, 10, 2), 4) for seed in range(6)]
PROBLEMS += [(*spread_problem(0, 9, 4, 2), 4), (*spread_problem(1, 3, 6, 2), 5)]


@pytest.mark.parametrize(("A", "y", "max_support"), PROBLEMS)
def test_the_engine_has_the_tiles_of_the_reference(A, y, max_support):
    expected, found = reference.tiling(A, y, max_support, (1e-2, 1e2)), defaultdict(list)
    for tile in mplib.support_tiling(A, y, max_support, (1e-2, 1e2)).tiles:
        found[tile.support, tile.signs].append((tile.beta_min, tile.beta_max))
    assert found.keys() == expected.keys()
    for pattern, spans in found.items():
        assert np.allclose(spans, expected[pattern], rtol=1e-6, atol=0)


def test_the_reference_is_short_and_stands_alone():
    imports = [
        node
        for node in ast.walk(ast.parse(SOURCE))
        if isinstance(node, ast.Import | ast.ImportFrom)
    ]
    modules = {getattr(node, "module", None) or node.names[0].name for node in imports}
    assert modules == {"collections", "itertools", "numpy"} and len(SOURCE.splitlines()) <= 250


def test_the_notebook_cannot_drift_from_the_reference():
    assert definitions(SOURCE).keys() <= definitions(NOTEBOOK).keys()
    assert with_reference(NOTEBOOK) == NOTEBOOK
    drifted = NOTEBOOK.replace("(-p / q, entry)", "(p / q, entry)", 1)
    assert drifted != NOTEBOOK and with_reference(drifted) == NOTEBOOK


@pytest.mark.parametrize(
    ("module", "threshold", "always", "never"),
    [
        (screening, "FEW_COLUMNS", 0, 10**6),
        (conditions, "WORTH_SCREENING", 0, np.inf),
        (panels, "WORTH_SHARING", 0, np.inf),
    ],
)
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("problem", [spread_problem(0, 30, 150), (np.eye(5), [3, 3, -3, 1, 1])])
def test_a_shortcut_changes_no_tile(
    monkeypatch, module, threshold, always, never, positive, problem
):
    found = []
    for value in (always, never):
        monkeypatch.setattr(module, threshold, value)
        found.append(mplib.support_tiling(*problem, 14, positive=positive).to_frame())
    pd.testing.assert_frame_equal(*found, rtol=1e-8)
