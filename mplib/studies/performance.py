"""Measure speed, always as a ratio within one run, and memory. One BLAS thread throughout."""

import ctypes
import gc
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz
from sklearn.linear_model import lars_path

from mplib.base.arrays import Floats
from mplib.base.intervals import Span
from mplib.experiments.jobs import BLAS, Row
from mplib.experiments.problems import Model
from mplib.operators.convolution import Convolution
from mplib.selection import select_support
from mplib.studies.applications import blur_matrix
from mplib.tiling.construction import support_tiling

Case = tuple[str, int, int, int]  # matrix type, m, n, max_support
Result = TypeVar("Result")

BETA_RANGE = (1e-6, 100.0)
HEADLINE: list[Case] = [
    ("gaussian", 600, 2500, 40),
    ("gamma_gaussian", 900, 2500, 40),
    ("gamma_gaussian", 250, 2048, 20),
    ("gamma_gaussian", 250, 32768, 20),
    ("gaussian", 80, 200, 20),
    ("gamma_gaussian", 80, 200, 20),
    ("gamma_gaussian", 250, 1024, 60),
]
# The peer that a user would pick is one decomposition and Lasso paths at so many values of β.
COARSE_GRID = 12
LARGE_CHOICE: Case = ("gaussian", 1500, 5000, 200)
# With their max_support. The Laplace transform has a numerical rank of only about 30.
ILL_POSED = {"blur": 30, "ricker": 30, "laplace": 8}
TEN_TIMES: list[Case] = [
    ("gamma_gaussian", 250, 327_680, 20),
    ("gamma_gaussian", 6000, 2500, 40),
    ("gamma_gaussian", 100_000, 50, 40),
    ("gaussian", 900, 2500, 200),
    ("gamma_gaussian", 900, 2500, 200),
]


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    """Return a result and the seconds it took. Its warnings are no part of a measurement."""
    with BLAS.limit(limits=1), warnings.catch_warnings(action="ignore"):
        start = perf_counter()
        return work(), perf_counter() - start


def reference(A: Floats) -> Floats:
    """Do the yardstick's work: one eigendecomposition of the smaller side, applied to A."""
    wide = A if A.shape[0] <= A.shape[1] else A.T
    return np.asarray(np.linalg.eigh(wide @ wide.T)[1].T @ wide)


def resident_mb(field: str) -> float:
    """Return a memory figure of this process, on Linux."""
    status = Path("/proc/self/status")
    found = re.search(rf"{field}:\s*(\d+) kB", status.read_text()) if status.exists() else None
    return int(found[1]) * 1024 / 1e6 if found else np.nan


@contextmanager
def peak_memory() -> Iterator[Row]:
    """Yield a row that afterwards holds `peak_mb`, by how much the resident memory rose."""
    gc.collect()
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)  # or memory freed earlier would be reused unseen
        Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
    before, row = resident_mb("VmRSS"), {"peak_mb": np.nan}
    yield row
    row["peak_mb"] = resident_mb("VmHWM") - before


def measure(case: Case, trial: int = 0, method: str = "lasso", grid: int = 0) -> Row:
    """Measure one tiling, and if asked a grid of `lars_path` runs on the same problem."""
    matrix, m, n, size = case
    A, y, *_ = Model(matrix, m, n, size).draw(trial)
    yardstick = timed(partial(reference, A))[1]
    with peak_memory() as memory:
        tiling, seconds = timed(partial(support_tiling, A, y, size, BETA_RANGE, method))
    row: Row = {"matrix": matrix, "m": m, "n": n, "max_support": size, "method": method}
    row |= {"tiles": len(tiling.tiles), "seconds": seconds, "ratio": seconds / yardstick}
    row |= {"matrix_mb": A.nbytes / 1e6} | memory
    row["selection_share"] = timed(partial(select_support, tiling))[1] / seconds
    supports = [tile.support for tile in tiling.tiles]
    for name, count in {"coarse": COARSE_GRID, "grid": grid}.items() if grid else ():
        found, grid_seconds = timed(partial(_lars_grid, A, y, size, count, BETA_RANGE))
        row[f"{name}_ratio"] = grid_seconds / yardstick
        row[f"{name}_share"] = float(np.mean([support in found for support in supports]))
        if name == "coarse":
            row["over_coarse"] = seconds / grid_seconds
            row["per_support"] = row["over_coarse"] * len(found & {*supports}) / len({*supports})
    return row


def tiles_of(row: Row) -> int:
    """Count the tiles behind a row of `measure` again."""
    case = (row["matrix"], row["m"], row["n"], row["max_support"])
    return int(measure(case, method=row["method"])["tiles"])


def headline() -> pd.DataFrame:
    """Return the median of three problems of each kind."""
    rows = [measure(case, trial, grid=100) for case in HEADLINE for trial in range(3)]
    return _medians(rows)


def large_choice() -> pd.DataFrame:
    """Return the median time of "auto" and the choice, with the size unknown, on three problems."""
    (matrix, m, n, size), rows = LARGE_CHOICE, []
    for trial in range(3):
        A, y, *_ = Model(*LARGE_CHOICE).draw(trial)
        yardstick = timed(partial(reference, A))[1]
        with peak_memory() as memory:
            tiling, seconds = timed(partial(support_tiling, A, y, size, "auto"))
            seconds += timed(partial(select_support, tiling))[1]
        row: Row = {"matrix": matrix, "m": m, "n": n, "max_support": size, "method": "lasso"}
        row |= {"tiles": len(tiling.tiles), "seconds": seconds, "ratio": seconds / yardstick}
        rows.append(row | memory)
    return _medians(rows)


def _medians(rows: list[Row]) -> pd.DataFrame:
    kind = ["matrix", "m", "n", "max_support", "method"]
    return pd.DataFrame(rows).groupby(kind, sort=False).median().reset_index()


def ill_posed(kind: str, seed: int, convolution: bool = False) -> tuple[Any, Floats]:
    """Return A and y for spikes under a "blur", a "ricker" wavelet or a "laplace" transform.

    As a `convolution`, the first two have mirrored edges, where the matrices have zeros.
    """
    rng, lags = np.random.default_rng(seed), toeplitz(np.arange(500.0))
    A: Any
    if kind == "laplace":
        A, size = np.exp(-np.geomspace(0.01, 10, 100)[:, None] * np.geomspace(0.1, 100, 200)), 3
    else:
        A, size = blur_matrix(500, 4.0) * (1 - (lags / 4) ** 2 if kind == "ricker" else 1), 12
        A = Convolution(A[250, 200:301], 500) if convolution else A
    signal = rng.uniform(-0.05, 0.05, size=int(A.shape[1]))
    places = (np.arange(size) + rng.uniform(0.25, 0.75, size)) * len(signal) / size
    signal[places.astype(int)] += rng.uniform(1.5, 5, size) * rng.choice([-1, 1], size)
    y, delta = A @ signal, rng.standard_normal(A.shape[0])
    return A, y + 0.02 * np.linalg.norm(y) / np.linalg.norm(delta) * delta


def measure_ill_posed(kind: str, beta_range: Any, seed: int, convolution: bool = False) -> Row:
    """Time a tiling with its choice, and then `verify`, against 100 paths over the same β."""
    (A, y), size = ill_posed(kind, seed, convolution), ILL_POSED[kind]
    tiling, seconds = timed(partial(support_tiling, A, y, size, beta_range))
    choosing = timed(partial(select_support, tiling))[1]
    found, grid = timed(partial(_lars_grid, A @ np.eye(A.shape[1]), y, size, 100, tiling.beta_view))
    name = f"{kind}, as a Convolution" if convolution else kind
    row: Row = {"problem": name, "range": "auto" if beta_range == "auto" else "all"}
    row |= {"max_support": size, "tiles": len(tiling.tiles), "seconds": seconds + choosing}
    row["over_grid"] = (seconds + choosing) / grid
    row["grid_share"] = float(np.mean([tile.support in found for tile in tiling.tiles]))
    row["verify_share"] = timed(partial(tiling.verify, progress=False))[1] / seconds
    return row


def ill_posed_tiles(row: Row) -> float:
    """Count the tiles behind a row under "auto" again."""
    kind, _, convolution = row["problem"].partition(",")
    problems = (ill_posed(kind, seed, bool(convolution)) for seed in range(3))
    tilings = (timed(partial(support_tiling, *each, ILL_POSED[kind], "auto")) for each in problems)
    return float(np.median([len(tiling.tiles) for tiling, _ in tilings]))


def ill_posed_table() -> pd.DataFrame:
    """Return the median of three problems of each kind under "auto", and one over all β."""
    rows = [measure_ill_posed(kind, "auto", seed) for kind in ILL_POSED for seed in range(3)]
    rows += [
        measure_ill_posed(k, "auto", seed, True) for k in ("blur", "ricker") for seed in range(3)
    ]
    rows += [measure_ill_posed(kind, (0, np.inf), 0) for kind in ILL_POSED]
    return pd.DataFrame(rows).groupby(["problem", "range"], sort=False).median().reset_index()


def _lars_grid(A: Floats, y: Floats, size: int, count: int, betas: Span) -> set[tuple[int, ...]]:
    """Return the supports that scikit-learn finds on a log-spaced grid of β."""
    eigenvalues, U = np.linalg.eigh(A @ A.T)
    columns, datum = A.T @ U, y @ U
    found: set[tuple[int, ...]] = {()}
    for beta in np.geomspace(*betas, count):
        roots = 1 / np.sqrt(beta + np.maximum(eigenvalues, 0))
        # Entries that leave cost steps, so allow a few more than the support has entries.
        steps = size + size // 4
        path = lars_path(
            (columns * roots).T, datum * roots, method="lasso", max_iter=steps, copy_X=False
        )[2]
        present = np.abs(path) > 1e-12 * np.abs(path).max(axis=0)
        between = present[:, 1:] | present[:, :-1]
        found |= {tuple(np.flatnonzero(stretch).tolist()) for stretch in between.T}
    return found
