"""The products of a convolution's columns, as tables by lag and by column.

With the eigenvalues a of A and w(t) of the metric, there are three kinds of table:

    gram           h = lag_table(|a|² w)       every entry of AᵀWA, as `transforms` explains
    correlations   inverse(ā w ŷ)              AᵀWy
    squares        Σ w |ŷ|²                    yᵀWy

Each t costs a transform. A large image is asked for thousands of t that lie close together, so
there the tables are interpolated in t.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from mplib.base.arrays import BLOCK, EPS, Floats, Ints
from mplib.operators.transforms import Numbers, Transform

# Tables are interpolated on cells of this width in t. Derived: they are analytic for |Im t| < π, so
# this many nodes give an error of 3e-14.
CELL_WIDTH = 0.25
CELL_NODES = 8
NODES = chebyshev.chebpts1(CELL_NODES)
TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(NODES, CELL_NODES - 1))
# Up to this many t that spread over more than a cell, tables of their own are cheaper. Derived: the
# nodes of a whole panel. It affects only speed.
FEW_T = 17
# So many tables at single t are kept for reuse, and so many of cells. Derived: three kinds, for two
# values of β or two cells. It affects only speed and memory.
KEPT = 6


class Tables:
    """Computes tables, each with a last axis for t, and keeps the latest."""

    def __init__(
        self,
        transform: Transform,
        weights: Callable[[Floats], Floats],
        sparse: Numbers,
        datum: Numbers,
        energies: Floats,
    ) -> None:
        self.transform, self._weights, self._energies = transform, weights, energies
        self._powers, self._products = np.abs(sparse) ** 2, sparse.conj() * datum
        self._kept: dict[int, dict[tuple[str, bytes], Floats]] = defaultdict(dict)  # oldest first
        # Cells are centred on the first t that is interpolated, so that a narrow range needs one.
        self.origin: float | None = None

    def compute(self, kind: str, t: Floats) -> Floats:
        """Return a table at these t, (entries, T)."""
        step = max(1, BLOCK // self.transform.size)
        first = self._rows(kind, t[:step])
        if len(t) <= step:
            return np.ascontiguousarray(first.T)
        table = np.empty((first.shape[1], len(t)))
        table[:, :step] = first.T
        for start in range(step, len(t), step):
            table[:, start : start + step] = self._rows(kind, t[start : start + step]).T
        return table

    def kept(self, kind: str, t: Floats) -> Floats:
        """As `compute`, but reuse a recent table."""
        key, kept = (kind, t.tobytes()), self._kept[len(t)]
        table = kept.pop(key) if key in kept else self.compute(kind, t)
        kept[key] = table
        if len(kept) > KEPT:
            del kept[next(iter(kept))]
        return table

    def _rows(self, kind: str, t: Floats) -> Floats:
        weights = self._weights(t)
        if kind == "gram":
            return self.transform.lag_table(self._powers * weights)
        if kind == "correlations":
            return self.transform.inverse(self._products * weights)
        return weights @ self._energies[:, None]


class Lookup:
    """Reads tables at some t: from their own, or with `interpolate` from the cells around them."""

    def __init__(self, tables: Tables, t: Floats, interpolate: bool) -> None:
        self._tables, self._t, self._interpolate = tables, t, interpolate
        self._own: dict[str, Floats] = {}

    def own(self, kind: str) -> Floats:
        """Return the table at exactly these t, (entries, T)."""
        if kind not in self._own:
            is_reused = self._interpolate and len(self._t) == 1
            source = self._tables.kept if is_reused else self._tables.compute
            self._own[kind] = source(kind, self._t)
        return self._own[kind]

    def __call__(self, kind: str, gather: Callable[[Floats], Floats]) -> Floats:
        """Return what `gather` takes from a table, with the axis of t moved to the front."""
        t = self._t
        few_and_apart = len(t) == 1 or (len(t) <= FEW_T and np.ptp(t) > CELL_WIDTH)
        if few_and_apart or not self._interpolate:
            return np.moveaxis(gather(self.own(kind)), -1, 0)

        if self._tables.origin is None:
            self._tables.origin = float(t.min() + t.max()) / 2
        cells = np.round((t - self._tables.origin) / CELL_WIDTH)
        found = None
        for cell in np.unique(cells):
            centre, inside = self._tables.origin + cell * CELL_WIDTH, cells == cell
            at_nodes = gather(self._tables.kept(kind, centre + NODES * CELL_WIDTH / 2))
            positions = (t[inside] - centre) / (CELL_WIDTH / 2)
            mixing = chebyshev.chebvander(positions, CELL_NODES - 1) @ TO_COEFFICIENTS
            if found is None:
                found = np.empty((len(t), *at_nodes.shape[:-1]))
            found[inside] = np.tensordot(mixing, at_nodes, axes=(1, -1))
        assert found is not None
        return found


class Singles(NamedTuple):
    """A convolution's spectra in single precision, each scaled to a size of 1 to stay in range."""

    sparse: Numbers  # a / sparse_scale
    datum: Numbers  # ŷ / datum_scale
    above: Numbers  # (λ_max − λ) / (λ_max − λ_min)
    below: Numbers  # (λ − λ_min) / (λ_max − λ_min)
    sparse_scale: float
    datum_scale: float

    @classmethod
    def of(cls, sparse: Numbers, datum: Numbers, values: Floats, bottom: float, top: float) -> Self:
        """Convert the spectra of A and y, and the eigenvalues λ with their bracket."""
        kind = np.complex64 if np.iscomplexobj(sparse) else np.float32
        sparse_scale, datum_scale = np.abs(sparse).max() or 1.0, np.abs(datum).max() or 1.0
        return cls(
            (sparse / sparse_scale).astype(kind),
            (datum / datum_scale).astype(kind),
            ((top - values) / (top - bottom)).astype(np.float32),
            ((values - bottom) / (top - bottom)).astype(np.float32),
            float(sparse_scale),
            float(datum_scale),
        )

    def correlations(
        self, transform: Transform, t: Floats, support: Ints, u: Floats, y_share: ArrayLike
    ) -> Floats:
        """Return AᵀW(y_share · y − Au), as `Metric.correlations` does."""
        shares = np.broadcast_to(y_share, u.shape[1])[:, None]
        scaled = u * self.sparse_scale
        sizes = np.abs(scaled).max(axis=2, keepdims=True, initial=0.0) + shares * self.datum_scale
        sizes[sizes == 0] = 1.0
        pictures = spread(support, (-scaled / sizes).astype(np.float32), transform.size)
        residuals = transform.forward(pictures)
        residuals *= self.sparse
        residuals += (shares * self.datum_scale / sizes).astype(np.float32) * self.datum
        # The weights are 1 / (above · eᵗ + below).
        sums = self.above * np.maximum(np.exp(t), EPS**2).astype(np.float32)[:, None]
        sums += self.below
        residuals *= (self.sparse.conj() / sums)[:, None]
        return transform.inverse(residuals) * (sizes * self.sparse_scale)


def spread(support: Ints, u: Numbers, size: int) -> Numbers:
    """Return flat images that hold each u, (…, s), on a support, and zeros elsewhere."""
    pictures = np.zeros((*u.shape[:-1], size), u.dtype)
    np.put_along_axis(pictures, np.broadcast_to(support, u.shape), u, axis=-1)
    return pictures
