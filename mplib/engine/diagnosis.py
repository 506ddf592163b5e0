"""Warnings about solutions that are not unique, or beyond double precision."""

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from mplib.arrays import EPS, Floats, nonzero
from mplib.engine.tracing import Key, Piece
from mplib.exceptions import NonUniqueWarning, PrecisionWarning
from mplib.family import TWIN, LassoFamily

# Relative errors above this earn a warning.
NOTICEABLE = 1e-6
NAMES_SHOWN = 20


class Diagnosis:
    """Collects the findings of a search, to warn once about each kind."""

    def __init__(self, family: LassoFamily, max_support: int) -> None:
        self.family, self.max_support = family, max_support
        self.dependent: set[int] = set()
        self.unresolved_sizes: set[int] = set()
        self.smallest_t = 0.0
        self._seen: set[tuple[Key, Key]] = set()

    def examine(self, span: Floats, pieces: list[Piece], cycled: bool) -> None:
        """Look at the pieces of one panel."""
        self.smallest_t = min(self.smallest_t, float(span[0]))
        roots = np.sqrt(self.family.weights(span.mean()))
        for key, idle in {(piece.key, piece.idle) for piece in pieces if piece.idle} - self._seen:
            self._seen.add((key, idle))
            self.dependent |= self._interchangeable(key, idle, roots)
        ends = {piece.key: piece for piece in pieces if piece.child is None}
        for key, piece in ends.items():
            t = np.interp((piece.left + piece.right) / 2, (-1, 1), span)
            if len(key) < self.max_support and not self._is_exhausted(key, t):
                self.unresolved_sizes.add(len(key))
        if cycled:
            self.unresolved_sizes.add(max(len(piece.key) for piece in pieces))

    def warn(
        self, names: Sequence[str] | None, stacklevel: int, chosen: Sequence[int] | None = None
    ) -> None:
        """Issue the warnings. `stacklevel` counts from the caller."""

        def listed(columns: set[int]) -> str:
            labels = [repr(names[j]) if names else str(j) for j in sorted(columns)]
            more = f" and {len(labels) - NAMES_SHOWN} more" if len(labels) > NAMES_SHOWN else ""
            return ", ".join(labels[:NAMES_SHOWN]) + more

        if self.dependent:
            affected = self.dependent.intersection(chosen or ())
            verdict = f"is affected: it has {listed(affected)}" if affected else "is not affected"
            warnings.warn(
                f"The solution is not unique: columns {listed(self.dependent)} are linearly "
                "dependent and can stand in for one another. "
                + f"The support chosen by likelihood {verdict}. " * (chosen is not None)
                + "Ties go to the lower index; remove or merge such columns to choose yourself.",
                NonUniqueWarning,
                stacklevel=stacklevel + 1,
            )
        troubles = []
        if EPS * np.exp(-self.smallest_t / 2) > NOTICEABLE:
            name = "dense" if self.family.own_dense else "A"
            safe = self.family.top * (EPS / NOTICEABLE) ** 2
            troubles.append(
                f"{name} has a condition number of at least {np.exp(-self.smallest_t / 2):.1e}, so "
                f"results below beta = {safe:.1e} depend on its rounding errors. Start beta_range "
                f'above that or set it to "auto", or scale the rows and columns of {name} to '
                "similar norms."
            )
        if self.unresolved_sizes:
            troubles.append(
                f"At {min(self.unresolved_sizes)} entries some supports are so nearly dependent "
                "that rounding hides the next knot, and the path ends there. Lower max_support, or "
                "remove nearly collinear columns."
            )
        if troubles:
            message = " ".join(["Double precision runs out.", *troubles])
            warnings.warn(message, PrecisionWarning, stacklevel=stacklevel + 1)

    def _signed_columns(self, key: Sequence[int], roots: Floats) -> Floats:
        entries = np.array(key, dtype=np.intp)
        B = (self.family.columns[entries // 2] * roots).T
        return B * (1 - 2 * (entries % 2)) / nonzero(np.linalg.norm(B, axis=0))

    def _is_exhausted(self, key: Key, t: ArrayLike) -> bool:
        """Tell whether no further column could improve the fit noticeably."""
        roots = np.sqrt(self.family.weights(t))
        Q, datum = np.linalg.qr(self._signed_columns(key, roots)).Q, roots * self.family.datum
        residual, noticeable = datum - Q @ (datum @ Q), NOTICEABLE * np.linalg.norm(datum)
        if np.linalg.norm(residual) <= noticeable:
            return True
        columns = self.family.columns * roots
        columns /= nonzero(np.linalg.norm(columns, axis=1))[:, None]
        columns -= columns @ Q @ Q.T
        novelty = np.maximum(np.linalg.norm(columns, axis=1), NOTICEABLE / 100)
        return bool((self.family.pull(columns @ residual) <= noticeable * novelty).all())

    def _interchangeable(self, key: Key, idle: Key, roots: Floats) -> set[int]:
        """Return the columns of the trades of idle for active entries that change nothing."""
        active = [entry for entry in key if entry not in idle]
        B, waiting = self._signed_columns(active, roots), self._signed_columns(idle, roots)
        trades = np.linalg.lstsq(B, waiting)[0]
        outside = waiting - B @ trades
        amounts = (np.linalg.norm(outside, axis=0) < 10 * TWIN).astype(np.float64)
        if not amounts.any():
            # Several idle columns together may still cancel, each with the sign it must have.
            stacked = np.vstack([outside, np.ones(len(idle))])
            target = np.append(np.zeros(len(outside)), 1.0)
            amounts, miss = nnls(stacked, target, maxiter=100 * len(idle))
            if miss > 10 * TWIN:
                return set()
        used = np.append(np.abs(trades) @ amounts, amounts) > 100 * TWIN
        return {entry // 2 for entry, flag in zip([*active, *idle], used, strict=True) if flag}
