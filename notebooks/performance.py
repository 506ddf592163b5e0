# ---
# jupyter:
#   jupytext:
#     formats: ipynb,py:percent
#     notebook_metadata_filter: -jupytext.text_representation
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Performance
#
# **The exact tiling costs 0.5 to 9 times as much as a coarse grid.** The *coarse grid* is what a user would otherwise run: one
# decomposition of $A$, and scikit-learn's `lars_path` at 12 values of β. The tiling is cheaper where the decomposition dominates, and more expensive where the tiles are many.
#
# Any method of this kind must decompose $A$ once, by `np.linalg.eigh(A @ A.T)[1].T @ A` on the
# smaller side. A *ratio* below is the time of the whole `support_tiling` call, including its own
# decomposition, divided by the time of that line in the same run. Linear algebra has one thread,
# β runs from 1e-6 to 100, and the true support has `max_support` entries.
#
# The times are read from `figures/data`. They come from one run on a shared machine, where a ratio
# can differ by a third or more between runs. `python tasks.py benchmark` measures your own machine, in some minutes.
# The [glossary](../docs/glossary.md) defines the terms.

# %% tags=["parameters"]
measure: bool = False  # time this machine, in place of reading the stored times
output: str = ""  # the folder for tables and figures; by default runs/performance

# %% jupyter={"source_hidden": true} tags=["hide-input"]
import ctypes
import gc
import json
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial, reduce
from itertools import product
from math import isclose
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from scipy import fft
from scipy.linalg import toeplitz
from scipy.spatial import KDTree
from sklearn.linear_model import lars_path

from mplib import Convolution, Tiling, select_support, support_tiling
from mplib.experiments import Model, figures
from mplib.experiments.jobs import BLAS
from mplib.experiments.parsing import as_flag
from mplib.experiments.storage.provenance import environment
from mplib.workflow import Workspace, committed, workspace

# %% jupyter={"source_hidden": true} tags=["hide-input", "definitions"]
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


def reference(A: np.ndarray) -> np.ndarray:
    """Do the yardstick's work: one eigendecomposition of the smaller side, applied to A."""
    wide = A if A.shape[0] <= A.shape[1] else A.T
    return np.asarray(np.linalg.eigh(wide @ wide.T)[1].T @ wide)


def resident_mb(field: str) -> float:
    """Return a memory figure of this process, on Linux."""
    status = Path("/proc/self/status")
    found = re.search(rf"{field}:\s*(\d+) kB", status.read_text()) if status.exists() else None
    return int(found[1]) * 1024 / 1e6 if found else np.nan


@contextmanager
def peak_memory() -> Iterator[dict]:
    """Yield a row that afterwards holds `peak_mb`, by how much the resident memory rose."""
    gc.collect()
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)  # or memory freed earlier would be reused unseen
        Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
    before, row = resident_mb("VmRSS"), {"peak_mb": np.nan}
    yield row
    row["peak_mb"] = resident_mb("VmHWM") - before


def measure_case(case: Case, trial: int = 0, method: str = "lasso", grid: int = 0) -> dict:
    """Measure one tiling, and if asked a grid of `lars_path` runs on the same problem."""
    matrix, m, n, size = case
    A, y, *_ = Model(matrix, m, n, size).draw(trial)
    yardstick = timed(partial(reference, A))[1]
    with peak_memory() as memory:
        tiling, seconds = timed(partial(support_tiling, A, y, size, BETA_RANGE, method))
    row: dict = {"matrix": matrix, "m": m, "n": n, "max_support": size, "method": method}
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


def tiles_of(row: dict) -> int:
    """Count the tiles behind a row of `measure_case` again."""
    case = (row["matrix"], row["m"], row["n"], row["max_support"])
    return int(measure_case(case, method=row["method"])["tiles"])


def headline() -> pd.DataFrame:
    """Return the median of three problems of each kind."""
    rows = [measure_case(case, trial, grid=100) for case in HEADLINE for trial in range(3)]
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
        row: dict = {"matrix": matrix, "m": m, "n": n, "max_support": size, "method": "lasso"}
        row |= {"tiles": len(tiling.tiles), "seconds": seconds, "ratio": seconds / yardstick}
        rows.append(row | memory)
    return _medians(rows)


def _medians(rows: list[dict]) -> pd.DataFrame:
    kind = ["matrix", "m", "n", "max_support", "method"]
    return pd.DataFrame(rows).groupby(kind, sort=False).median().reset_index()


def blur_matrix(n: int, width: float) -> np.ndarray:
    """Return the convolution with a Gaussian of this standard deviation, with columns of norm 1."""
    kernel = np.exp(-0.5 * (np.arange(n) / width) ** 2)
    return np.asarray(toeplitz(kernel) / np.sqrt(2 * kernel @ kernel - 1))


def ill_posed(kind: str, seed: int, convolution: bool = False) -> tuple[Any, np.ndarray]:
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


def measure_ill_posed(kind: str, beta_range: Any, seed: int, convolution: bool = False) -> dict:
    """Time a tiling with its choice, and then `verify`, against 100 paths over the same β."""
    (A, y), size = ill_posed(kind, seed, convolution), ILL_POSED[kind]
    tiling, seconds = timed(partial(support_tiling, A, y, size, beta_range))
    choosing = timed(partial(select_support, tiling))[1]
    found, grid = timed(partial(_lars_grid, A @ np.eye(A.shape[1]), y, size, 100, tiling.beta_view))
    name = f"{kind}, as a Convolution" if convolution else kind
    row: dict = {"problem": name, "range": "auto" if beta_range == "auto" else "all"}
    row |= {"max_support": size, "tiles": len(tiling.tiles), "seconds": seconds + choosing}
    row["over_grid"] = (seconds + choosing) / grid
    row["grid_share"] = float(np.mean([tile.support in found for tile in tiling.tiles]))
    row["verify_share"] = timed(partial(tiling.verify, progress=False))[1] / seconds
    return row


def ill_posed_tiles(row: dict) -> float:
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


def _lars_grid(
    A: np.ndarray, y: np.ndarray, size: int, count: int, betas: tuple
) -> set[tuple[int, ...]]:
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


# %% jupyter={"source_hidden": true} tags=["hide-input", "definitions"]
# In pixels, the standard deviations of a source and of the background's smoothing.
SOURCE_WIDTH = 1.5
BACKGROUND_WIDTH = 8.0
# The standard deviation of the background. That of the noise is 1.
BACKGROUND_SIZE = 5.0
# A source is found by a detection this near, in pixels, and a detection is false beyond this.
NEAR, FAR = 1, 2


class Field(NamedTuple):
    """A picture y = Au + Dv + δ, with its operators and the flat indices of its sources."""

    picture: np.ndarray
    blur: Convolution
    background: Convolution
    support: tuple


def gaussian_kernel(width: float, dimensions: int = 2) -> np.ndarray:
    """Return a Gaussian kernel of unit norm, cut off at four standard deviations."""
    radius = int(np.ceil(4 * width))
    line = np.exp(-0.5 * (np.arange(-radius, radius + 1) / width) ** 2)
    return np.asarray(reduce(np.multiply.outer, [line / np.linalg.norm(line)] * dimensions))


def star_field(
    shape: tuple[int, ...], count: int, seed: int, brightness: tuple[float, float] = (8, 20)
) -> Field:
    """Scatter sources anywhere, so that some overlap. Brightness is in standard errors."""
    rng, pixels = np.random.default_rng(seed), int(np.prod(shape))
    blur = Convolution(gaussian_kernel(SOURCE_WIDTH, len(shape)), shape)
    background = Convolution(gaussian_kernel(BACKGROUND_WIDTH, len(shape)), shape)
    places, u = np.sort(rng.choice(pixels, count, replace=False)), np.zeros(pixels)
    u[places] = rng.uniform(*brightness, count)
    y = blur @ u + background @ rng.normal(0, BACKGROUND_SIZE, pixels) + rng.normal(size=pixels)
    return Field(y.reshape(shape), blur, background, tuple(places.tolist()))


def positions(support: tuple, shape: tuple[int, ...]) -> np.ndarray:
    """Return the coordinates of flat indices, one in each row."""
    return np.transpose(np.unravel_index(np.array(support, dtype=np.intp), shape)).astype(float)


def matched(found: tuple, truth: tuple, shape: tuple[int, ...]) -> tuple[int, int]:
    """Count the sources with a detection within a pixel, and the detections over two from any."""
    near = _distances(truth, found, shape) <= NEAR
    far = _distances(found, truth, shape) > FAR
    return int(np.count_nonzero(near)), int(np.count_nonzero(far))


def _distances(points: tuple, others: tuple, shape: tuple[int, ...]) -> np.ndarray:
    """Return how many pixels, along the worst axis, each point lies from the nearest other."""
    return np.asarray(KDTree(positions(others, shape)).query(positions(points, shape), p=np.inf)[0])


def fista(field: Field, beta: float, alpha: float, start: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the iterates of FISTA for u ≥ 0 on the Lasso of Lemma 1, at two transforms each."""
    transform, a = field.blur.transform, field.blur.eigenvalues
    weights = beta / (beta + field.background.eigenvalues**2)
    curvature = a**2 * weights
    correlations = transform.inverse(a * weights * transform.forward(field.picture.ravel()))
    rate, u, ahead, momentum = 1 / curvature.max(), start, start, 1.0
    while True:
        gradient = transform.inverse(curvature * transform.forward(ahead)) - correlations
        u, previous = np.maximum(ahead - rate * (gradient + alpha), 0.0), u
        momentum, before = (1 + np.sqrt(1 + 4 * momentum**2)) / 2, momentum
        ahead = u + (before - 1) / momentum * (u - previous)
        yield u


# %% jupyter={"source_hidden": true} tags=["hide-input", "definitions"]
# Shapes, with their numbers of sources.
IMAGE_CASES = {
    (100_000,): 100,
    (64, 64, 64): 60,
    (128, 128): 25,
    (256, 256): 50,
    (512, 512): 100,
    (1024, 1024): 200,
}
SPARE_SHARE = 1.2  # max_support over the number of sources
# FISTA runs on pictures up to this size. It gives up after so many steps, and looks at its support
# every so often.
FISTA_PIXELS = 512**2
MOST_STEPS, STEPS_BETWEEN = 3000, 10
GRID_SIDE = 10


def measure_image(shape: tuple[int, ...], count: int, seed: int = 0, rival: bool = True) -> dict:
    """Measure the tiling with "auto" and the choice, with the size unknown."""
    field = star_field(shape, count, seed)
    unit = min(timed(partial(fft.dctn, field.picture, norm="ortho"))[1] for _ in range(9))
    problem = (field.blur, field.picture, int(SPARE_SHARE * count), "auto")
    with peak_memory() as memory:
        tiling, tracing = timed(
            partial(support_tiling, *problem, dense=field.background, positive=True)
        )
        choice, choosing = timed(partial(select_support, tiling))
    found, false = matched(choice.support, field.support, shape)
    row: dict = {"shape": " × ".join(map(str, shape)), "sources": count, "tiles": len(tiling.tiles)}
    row |= {"seconds": tracing + choosing, "transforms": (tracing + choosing) / unit}
    row |= {"found": found / count, "false": false} | memory

    if rival and field.picture.size <= FISTA_PIXELS:
        beta = float(np.clip(choice.beta, *tiling.beta_range))
        # The middle of the first tile that has as many entries as the choice.
        tile = next(t for t in tiling.path(beta) if len(t.support) >= len(choice.support))
        alpha = float(np.mean(tile.alpha_bounds(beta)))
        row["fista"] = _fista_path(field, tiling, beta, np.array([alpha])) / unit
        row["fista_grid"] = _fista_grid(field, tiling) / unit
    return row


def image_table() -> pd.DataFrame:
    """Return the median of three fields of each shape. FISTA runs on the first."""
    rows = [
        measure_image(*case, seed, rival=seed == 0)
        for case in IMAGE_CASES.items()
        for seed in range(3)
    ]
    return pd.DataFrame(rows).groupby("shape", sort=False).median().reset_index()


def image_tiles(row: dict) -> float:
    """Count the tiles behind a row of `image_table` again."""
    shape = tuple(map(int, row["shape"].split(" × ")))
    rows = (measure_image(shape, IMAGE_CASES[shape], seed, rival=False) for seed in range(3))
    return float(np.median([found["tiles"] for found in rows]))


def _fista_path(field: Field, tiling: Tiling, beta: float, alphas: np.ndarray) -> float:
    """Return FISTA's seconds to the tiling's support at each α, each from the solution before.

    The tiling is an oracle that tells it when to stop.
    """
    u, seconds = np.zeros(field.picture.size), 0.0
    for alpha in alphas:
        wanted, iterates = tiling.locate(beta, alpha).support, fista(field, beta, alpha, u)
        for step in range(MOST_STEPS):
            u, took = timed(partial(next, iterates))
            seconds += took
            if step % STEPS_BETWEEN == 0 and tuple(np.flatnonzero(u)) == wanted:
                break
    return seconds


def _fista_grid(field: Field, tiling: Tiling) -> float:
    """Return FISTA's seconds on a grid over the part of the plane that was tiled."""
    seconds = 0.0
    for beta in np.geomspace(*tiling.beta_range, GRID_SIDE + 2)[1:-1]:
        path = tiling.path(beta)
        ends = path[0].alpha_bounds(beta)[0], path[-1].alpha_bounds(beta)[1]
        seconds += _fista_path(field, tiling, beta, np.geomspace(*ends, GRID_SIDE + 2)[1:-1])
    return seconds


# %% jupyter={"source_hidden": true} tags=["hide-input"]
space = Workspace("performance", output)

# Times belong to a machine, but the number of tiles does not. So that is what a sample compares,
# to 1 %, since rounding decides on a few of the narrowest.
SAMPLES = {
    "performance.csv": ("study == 'n'", tiles_of),
    "ill_posed.csv": ("range == 'auto'", ill_posed_tiles),
    "convolutions.csv": ("sources <= 50", image_tiles),
}


def holds(name: str) -> bool:
    if not workspace.stored(name).exists():
        return False
    which, tiles_of = SAMPLES[name]
    table = pd.read_csv(workspace.stored(name))
    advice = "All three tables are then measured anew, which takes some minutes."
    rows = table.query(which)
    return committed.is_reusable(
        name, rows, lambda row: isclose(tiles_of(row), row["tiles"], rel_tol=0.01), advice
    )


if as_flag("measure", measure) or not all(map(holds, SAMPLES)):
    kinds = ["gaussian", "gamma_gaussian"]
    growth = {
        "max_support": product(kinds, [900], [2500], [5, 10, 20, 40, 60]),
        "n": product(kinds, [250], [512, 2048, 8192, 32768], [20]),
    }
    rows = [{"study": "headline"} | row for row in headline().to_dict("records")]
    rows += [{"study": "choice"} | row for row in large_choice().to_dict("records")]
    for study, cases in growth.items():
        for case, method in product(cases, ["lasso", "lars"]):
            rows.append({"study": study} | measure_case(case, method=method))
    for case in product(kinds, [100, 200, 400, 800, 1600], [2500], [20]):
        rows.append({"study": "m"} | measure_case(case, grid=COARSE_GRID))
    for case in TEN_TIMES:
        rows.append({"study": "ten times"} | measure_case(case))
    results, machine = pd.DataFrame(rows).round(3), environment()
    hard = ill_posed_table().round(3)
    convolutions = image_table().round(3)
else:
    results = pd.read_csv(workspace.stored("performance.csv"))
    hard = pd.read_csv(workspace.stored("ill_posed.csv"))
    convolutions = pd.read_csv(workspace.stored("convolutions.csv"))
    machine = json.loads(workspace.stored("performance.json").read_text())
space.save(convolutions, "convolutions")
space.save(hard, "ill_posed")
space.save(results, "performance")
space.save(json.dumps(machine, indent=2) + "\n", "performance.json")

headlines = results[results.study.isin(["headline", "choice"])].drop(columns=["study", "method"])
tables = (table.round(2).to_string(index=False) for table in (headlines, hard, convolutions))
space.save("\n\n".join([*tables, "The executed notebook explains the columns.\n"]), "answer.txt")

print(", ".join(f"{name}: {value}" for name, value in machine.items()))

# %% [markdown]
# ## Against a coarse grid
#
# Each row is the median of three problems.
#
# | column | meaning |
# |---|---|
# | over coarse | the time of the tiling divided by the time of the coarse grid |
# | coarse share | the fraction of the tiles whose support the coarse grid finds |
# | per support | the same ratio of times, for each support that is found |
# | grid ratio, grid share | the ratio and the fraction for a grid of 100 values of β |
# | selection share | the time of `select_support`, with an unknown size, divided by the time of the tiling |

# %% jupyter={"source_hidden": true} tags=["hide-input"]
shape = ["matrix", "m", "n", "max_support"]
columns = [
    "tiles",
    "seconds",
    "over_coarse",
    "coarse_share",
    "per_support",
    "ratio",
    "grid_ratio",
    "grid_share",
]
columns += ["selection_share", "peak_mb"]
figures.readable(results[results.study == "headline"].set_index(shape)[columns]).round(2)

# %% [markdown]
# The number of rows matters most. Here it varies, with 2,500 columns and 20 large entries, for one problem each.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
columns = ["over_coarse", "per_support"]
figures.readable(
    results[results.study == "m"].pivot(index="m", columns="matrix", values=columns)
).round(2)

# %% [markdown]
# The next table gives the time of `beta_range="auto"` and the model selection together, on a large problem.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
columns = ["tiles", "seconds", "ratio", "peak_mb"]
figures.readable(results[results.study == "choice"].set_index(shape)[columns]).round(1)

# %% [markdown] tags=["finding"]
# *In the stored measurements:*
#
# The coarse grid finds the supports of 17 % to 82 % of the tiles. For each support found, the tiling costs 0.1 to 2.2 times as much as the grid. It is most expensive on
# ill-conditioned matrices with few rows and many large entries, where the decomposition is cheap and the
# tiles are many. With 20 large entries it is cheaper than the grid on all Gaussian matrices with 2,500 columns, and on Gamma/Gaussian matrices only at 1,600 rows. Model selection adds
# a sixth to a half of the tiling's time.

# %% [markdown]
# ## Growth with the support and with n
#
# One problem for each point: 900 × 2500 on the left, and 250 rows with 20 entries on the right.

# %% alt="Seconds and tiles against the support size and against the number of columns, on log axes. Both grow steeply with the support size." jupyter={"source_hidden": true} tags=["hide-input"]
figure, axes = plt.subplots(2, 2, figsize=(6.5, 4.6), sharex="col", sharey="row")
for (row, y), (column, x) in product(
    enumerate(["seconds", "tiles"]), enumerate(["max_support", "n"])
):
    ax, data = axes[row, column], results[results.study == x].replace(figures.MATRIX_TITLES)
    legend = row == 1 and column == 0
    sns.lineplot(data, x=x, y=y, hue="matrix", style="method", markers=True, legend=legend, ax=ax)
    ax.set(xscale="log", yscale="log")
    ax.set_xticks(data[x].unique(), data[x].unique())
    ax.set_xticks([], minor=True)
sns.move_legend(axes[1, 0], "upper left", fontsize=7)
space.save(figure, "performance")

# %% [markdown]
# The table gives the same times as ratios to one decomposition.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
lasso = results[results.method == "lasso"]
ratios = pd.concat(
    {
        x: lasso[lasso.study == x].pivot(index=x, columns="matrix", values="ratio")
        for x in ("max_support", "n")
    }
)
figures.readable(ratios).round(1)

# %% [markdown] tags=["finding"]
# *In the stored measurements:*
#
# For small supports the decomposition is nearly all of the cost. On Gamma/Gaussian matrices the number of tiles then grows
# faster than the square of the support size, and dominates. These matrices have several
# times as many tiles as Gaussian ones, because their wide spectrum makes the solution depend on β over a longer range.
# The number of columns affects the time much more than the number of tiles. LARS and the
# Lasso cost the same, within the noise of a single measurement.

# %% [markdown]
# ## Ill-posed problems
#
# We time a blur and a Ricker wavelet of 500 × 500 with 12 spikes, and a Laplace transform of 100 × 200 with
# three. Their spectra span more than twenty decades, and most tiles lie at a β far below the noise level,
# where they only fit noise. `beta_range="auto"` leaves those tiles out.
#
# *Over grid* is the time of the tiling and the model selection, divided by the time of 100 `lars_path` runs on the same range of β. *Verify share* is the
# time of `verify` divided by the time of the tiling. Rows for `"auto"` are medians of three problems. As a
# `Convolution`, the first two problems have mirrored edges and need no decomposition.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
figures.readable(hard.set_index(["problem", "range"])).round(2)

# %% [markdown] tags=["finding"]
# *In the stored measurements:*
#
# With `"auto"`, the tiling takes a third of the time of 100 paths on the blur and the
# wavelet, and 6 times as long as the paths on the Laplace transform. The first two matrices are symmetric, which makes
# their decomposition cheaper. A `Convolution` halves the time again, because it stops at a smaller support. Over the whole range of β,
# the paths are 9 to 72 times as fast, but find the support of only one tile in 7 to 14.

# %% [markdown]
# ## At ten times the size
#
# *Peak mb* is the increase in the resident memory of the process, in addition to $A$ itself
# (*matrix mb*). It is measured on Linux only.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
columns = ["tiles", "seconds", "ratio", "matrix_mb", "peak_mb"]
figures.readable(results[results.study == "ten times"].set_index(shape)[columns]).round(1)

# %% [markdown]
# ## Signals, images and volumes
#
# A `Convolution` needs no decomposition, so the unit of time here is one cosine transform of the image.
# *Transforms* is the time of the tiling with `"auto"` and of the model selection, with an unknown size and
# $u \ge 0$. The images are simulated as in the [pictures](pictures.ipynb) notebook, and each row is the median of three.
#
# The baseline is FISTA, an accelerated proximal gradient method, for the same functional and with
# the same transforms. *Fista* is its time at one (α, β), until it reaches the tiling's support there.
# *Fista grid* is its time on 10 × 10 points of the tiled range, with warm starts. The tiling serves FISTA as an oracle for
# the range and for when to stop. FISTA ran on the first image of each shape except the largest.

# %% alt="Seconds against the number of pixels, on log axes, from 128 to 1024 pixels a side. The points lie near a line of slope one." jupyter={"source_hidden": true} tags=["hide-input"]
squares = convolutions[convolutions["shape"].str.count("×") == 1]
pixels = squares["shape"].map(lambda shape: int(shape.split()[0]) ** 2)
figure, ax = plt.subplots(figsize=(4.2, 2.6))
proportional = pixels * squares.seconds.iloc[-1] / pixels.iloc[-1]
ax.loglog(pixels, proportional, color="0.7", label="in proportion to the pixels")
ax.loglog(pixels, squares.seconds, "o", label="tiling and selection")
ax.set(xlabel="pixels", ylabel="seconds")
ax.set_xticks(pixels, squares["shape"])
ax.set_xticks([], minor=True)
ax.legend()
space.save(figure, "picture_speed")
whole = dict.fromkeys(["transforms", "fista", "fista_grid", "peak_mb"], 0)
figures.readable(convolutions.set_index("shape").round(2).round(whole))

# %% [markdown] tags=["finding"]
# *In the stored measurements:*
#
# From 256 × 256 on, the time is about proportional to the number of pixels: 16 times the pixels, with 4 times the sources, take 19
# times as long. For smaller images, the fixed cost of each tile matters more.
#
# If α and β are known, FISTA is 2 to 8 times as fast. If they must be searched for, the tiling and the
# model selection are 5 to 24 times as fast as FISTA's grid.
