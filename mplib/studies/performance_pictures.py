"""Measure convolutions, in the time of one transform of the picture, with FISTA beside them."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import fft

from mplib.base.arrays import Floats
from mplib.experiments.jobs import Row
from mplib.selection import select_support
from mplib.studies.performance import peak_memory, timed
from mplib.studies.pictures_fields import Field, fista, matched, star_field
from mplib.tiling import Tiling
from mplib.tiling.construction import support_tiling

# Shapes, with their numbers of sources.
CASES = {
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


def measure(shape: tuple[int, ...], count: int, seed: int = 0, rival: bool = True) -> Row:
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
    row: Row = {"shape": " × ".join(map(str, shape)), "sources": count, "tiles": len(tiling.tiles)}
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


def table() -> pd.DataFrame:
    """Return the median of three fields of each shape. FISTA runs on the first."""
    rows = [measure(*case, seed, rival=seed == 0) for case in CASES.items() for seed in range(3)]
    return pd.DataFrame(rows).groupby("shape", sort=False).median().reset_index()


def tiles_of(row: Row) -> float:
    """Count the tiles behind a row of `table` again."""
    shape = tuple(map(int, row["shape"].split(" × ")))
    rows = (measure(shape, CASES[shape], seed, rival=False) for seed in range(3))
    return float(np.median([found["tiles"] for found in rows]))


def _fista_path(field: Field, tiling: Tiling, beta: float, alphas: Floats) -> float:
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
