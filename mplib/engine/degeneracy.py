"""Warnings about solutions that are not unique, or beyond double precision.

The paper's Assumption 1 is that the minimizer is unique. It is not if the signed columns that are
active or about to enter are dependent, so that Σ z_j σ_j A_j = 0 for some trade z.
"""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from mplib.base.arrays import EPS, Floats, Ints, indices, nonzero
from mplib.base.labels import listed
from mplib.engine.signed_supports import SignedSupport, column_of, sign_of
from mplib.engine.tracing import Piece
from mplib.exceptions import NonUniqueWarning, PrecisionWarning
from mplib.family import EngineFamily, Metric
from mplib.family.equations import NormalEquations
from mplib.family.interface import COLLINEAR

# These decide only whether a warning is given, and what it names.
# Relative errors above this earn one. Derived: 10 times the default tolerance of `verify`.
NOTICEABLE = 1e-6
# Unit columns cancel if this much is left, and take part in that from this amount on. Derived from
# COLLINEAR, each with a factor of 10 to spare.
CANCELLED = 10 * COLLINEAR
TAKES_PART = 100 * COLLINEAR
# How many of the strongest columns are asked whether they could prolong a path.
STRONGEST = 1000
# Less than this of a unit column, outside the support's span, is rounding. Derived: about √EPS.
LEAST_NOVELTY = 1e-8


class Diagnosis:
    """Collects the findings of a search, to warn once about each kind."""

    def __init__(self, family: EngineFamily, max_support: int) -> None:
        self.family, self.max_support = family, max_support
        self.dependent: set[int] = set()
        self.unresolved_sizes: set[int] = set()
        self.smallest_t = 0.0
        self._seen: set[tuple[SignedSupport, SignedSupport]] = set()

    def examine(self, span: Floats, pieces: list[Piece], cycled: bool) -> None:
        """Look at the pieces of one panel."""
        self.smallest_t = min(self.smallest_t, float(span[0]))
        metric = self.family.metric(span.mean())
        for signed_support, degenerate in {
            (piece.signed_support, piece.degenerate) for piece in pieces if piece.degenerate
        } - self._seen:
            self._seen.add((signed_support, degenerate))
            self.dependent |= self._interchangeable(signed_support, degenerate, metric)
        ends = {piece.signed_support: piece for piece in pieces if piece.child is None}
        for signed_support, piece in ends.items():
            if len(signed_support) < self.max_support:
                t = np.interp((piece.left + piece.right) / 2, (-1, 1), span)
                if not self._is_exhausted(signed_support, self.family.metric(t)):
                    self.unresolved_sizes.add(len(signed_support))
        if cycled:
            self.unresolved_sizes.add(max(len(piece.signed_support) for piece in pieces))

    def warn(
        self, names: Sequence[str] | None, stacklevel: int, chosen: Sequence[int] | None = None
    ) -> None:
        """Issue the warnings. `stacklevel` counts from the caller."""
        if self.dependent:
            verdict = ""
            if chosen is not None:
                affected = self.dependent.intersection(chosen)
                outcome = (
                    f"affected: it has {listed(affected, names)}" if affected else "not affected"
                )
                verdict = f"The support chosen by likelihood is {outcome}. "
            warnings.warn(
                f"The solution is not unique: columns {listed(self.dependent, names)} are linearly "
                f"dependent and interchangeable. {verdict}"
                "Ties go to the lower index; remove or merge such columns to choose yourself.",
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

    def _is_exhausted(self, signed_support: SignedSupport, metric: Metric) -> bool:
        """Tell whether no further column could improve the fit noticeably."""
        support = column_of(indices(signed_support))
        x, _ = NormalEquations(self.family, metric, support).segment(np.zeros(len(signed_support)))
        magnitudes = self.family.absolute(metric.correlations(support, x[:, None]))[0, 0]
        magnitudes /= nonzero(np.sqrt(metric.diagonal()[0]))
        noticeable = NOTICEABLE * np.sqrt(metric.datum_squares()[0])
        hopeful = np.count_nonzero(magnitudes > noticeable * LEAST_NOVELTY)
        strongest = np.argsort(-magnitudes)[: min(hopeful, STRONGEST)]

        columns, datum = _unit_columns(metric, np.concatenate([support, strongest]))
        Q, others = (
            np.linalg.qr(columns[:, : len(signed_support)]).Q,
            columns[:, len(signed_support) :],
        )
        residual = datum - Q @ (datum @ Q)
        if np.linalg.norm(residual) <= noticeable:
            return True
        # A column lowers the residual by its correlation over the norm of what is new in it.
        others = others - Q @ (Q.T @ others)
        novelty = np.maximum(np.linalg.norm(others, axis=0), LEAST_NOVELTY)
        return bool((self.family.absolute(residual @ others) <= noticeable * novelty).all())

    def _interchangeable(
        self, signed_support: SignedSupport, degenerate: SignedSupport, metric: Metric
    ) -> set[int]:
        """Return the columns of the trades of degenerate for active entries that change nothing."""
        entries = indices(
            [*(entry for entry in signed_support if entry not in degenerate), *degenerate]
        )
        signed = _unit_columns(metric, column_of(entries))[0] * sign_of(entries)
        active, waiting = signed[:, : -len(degenerate)], signed[:, -len(degenerate) :]
        trades = np.linalg.lstsq(active, waiting)[0]
        outside = waiting - active @ trades
        amounts = np.where(np.linalg.norm(outside, axis=0) < CANCELLED, 1.0, 0.0)
        if not amounts.any():
            # Several degenerate columns together may still cancel, each with the sign it must have.
            stacked = np.vstack([outside, np.ones(len(degenerate))])
            target = np.append(np.zeros(len(outside)), 1.0)
            amounts, miss = nnls(stacked, target, maxiter=100 * len(degenerate))
            if miss > CANCELLED:
                return set()
        used = np.append(np.abs(trades) @ amounts, amounts) > TAKES_PART
        return set(column_of(entries[used]).tolist())


def _unit_columns(metric: Metric, columns: Ints) -> tuple[Floats, Floats]:
    """Return columns of unit norm, (r, columns), and y, (r,), where the metric is the identity."""
    (chosen,), (datum,) = metric.coordinates(columns)
    return chosen.T / nonzero(np.linalg.norm(chosen, axis=1)), datum
