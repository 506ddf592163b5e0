"""DDᵀ = U diag(λ) Uᵀ and C = UᵀA, computed once for every β and every y.

In this basis the whitening (I + DDᵀ/β)^(−1/2) of Lemma 1 is diagonal. The eigenvectors of the
smaller of AAᵀ and AᵀA are several times cheaper than an SVD, but squaring loses the digits of the
small singular values. So those are repaired afterwards.
"""

from concurrent.futures import Future, wait
from dataclasses import dataclass, fields
from functools import cached_property
from threading import Thread

import numpy as np
from scipy import linalg

from mplib.base.arrays import EPS, Floats, Singles, nonzero

# Below this many entries a direct SVD costs nothing. Tuned. It affects only speed.
SMALL_MATRIX = 20_000
# Eigenvalues of AAᵀ below this fraction of the largest have lost too many digits to squaring.
# Derived: their relative error is EPS over their share, 2e-11 here.
TRUSTED_SHARE = 1e-5
# Past this many operations, one call to LAPACK would hold up Ctrl-C for about a second.
LONG_CALL = 5e9
# Columns of unit norm that stick out of the range of D by less than this lie within it. Derived: a
# little above the largest cutoff of singular values, 2000 EPS.
NEW_DIRECTION = 1e-12


@dataclass(frozen=True, eq=False)
class Decomposition:
    """DDᵀ = U diag(λ) Uᵀ, in the r directions that A or D reaches. In the paper, D is A."""

    basis: Floats  # U, (m, r)
    eigenvalues: Floats  # λ, (r,)
    columns: Floats  # the columns of C = UᵀA, one in each row for fast gathering, (n, r)
    dense: Floats | None = None  # likewise those of UᵀD, unless they are those of C

    @property
    def dense_columns(self) -> Floats:
        """The columns of UᵀD."""
        return self.columns if self.dense is None else self.dense

    @cached_property
    def norm(self) -> float:
        """The largest singular value, or 1 for a zero matrix."""
        return float(np.sqrt(self.eigenvalues.max(initial=0.0))) or 1.0

    @cached_property
    def single_scale(self) -> float:
        """A bound on the entries of C, which keeps them in the range of single precision."""
        return self.norm if self.dense is None else float(np.linalg.norm(self.columns)) or 1.0

    @cached_property
    def single_columns(self) -> Singles:
        """The columns of C / `single_scale` in single precision, for screening."""
        singles = np.empty(self.columns.shape, np.float32)
        return np.multiply(self.columns, 1 / self.single_scale, out=singles, casting="same_kind")

    def error(self, condition: Floats) -> Floats:
        """Return the relative error of C in a metric that evens out this condition number."""
        if len(self.basis) * len(self.columns) <= SMALL_MATRIX:
            return 2 * EPS * condition
        # Squaring A squares the condition, down to where the repair takes over.
        return 2 * EPS * np.maximum(condition, np.minimum(condition**2, 1 / TRUSTED_SHARE))

    def __getstate__(self) -> dict[str, Floats]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def decompose(A: Floats) -> Decomposition:
    """Decompose A; a long decomposition runs in a thread, so that Ctrl-C ends the wait."""
    if A.size * min(A.shape) < LONG_CALL:
        return _decompose(A)
    result: Future[Decomposition] = Future()

    def work() -> None:
        try:
            result.set_result(_decompose(A))
        except Exception as error:
            result.set_exception(error)

    Thread(target=work, daemon=True).start()
    while not result.done():
        wait([result], timeout=0.1)
    return result.result()


def decompose_pair(A: Floats, D: Floats) -> Decomposition:
    """Decompose D, and add with λ = 0 the directions that only A reaches."""
    inner = decompose(D)
    U, norms = inner.basis, nonzero(np.linalg.norm(A, axis=0))
    if U.shape[1] < len(U):
        rest = A / norms
        for _ in range(2):
            rest -= U @ (U.T @ rest)
        outer = decompose(rest)
        extra = outer.basis[:, outer.eigenvalues > NEW_DIRECTION**2]
        U = np.hstack([np.linalg.qr(extra - U @ (U.T @ extra)).Q, U])
    added = (U.shape[1] - len(inner.eigenvalues), 0)
    return Decomposition(
        U, np.pad(inner.eigenvalues, added), A.T @ U, np.pad(inner.columns, ((0, 0), added))
    )


def _decompose(A: Floats) -> Decomposition:
    cutoff = EPS * float(np.clip(max(A.shape), 100, 2000))
    if A.size <= SMALL_MATRIX:
        U, singular, _ = linalg.svd(A, full_matrices=False, lapack_driver="gesvd")
        kept = singular > cutoff * singular[0]
        return Decomposition(U[:, kept], singular[kept] ** 2, A.T @ U[:, kept])
    if np.array_equal(A[0], A[:, 0]) and np.array_equal(A, A.T):
        # As for most blurs. Nothing is squared, so nothing needs repair.
        values, U = np.linalg.eigh(A)
        order = np.argsort(np.abs(values))
        order = order[np.abs(values[order]) > cutoff * np.abs(values).max()]
        U, eigenvalues = U.take(order, axis=1), values[order] ** 2
        V = U * np.sign(values[order])
    elif A.shape[0] <= A.shape[1]:
        return Decomposition(*_decompose_wide(A, cutoff))
    else:
        V, eigenvalues, U = _decompose_wide(A.T, cutoff)
        U /= np.sqrt(eigenvalues)
    # A column of zeros must not turn into a direction of pure rounding.
    V[~A.any(axis=0)] = 0.0
    return Decomposition(U, eigenvalues, V * np.sqrt(eigenvalues))


def _decompose_wide(A: Floats, cutoff: float) -> tuple[Floats, Floats, Floats]:
    """Return U, λ and AᵀU from the eigenvectors of AAᵀ, with the small end repaired by an SVD."""
    eigenvalues, U = np.linalg.eigh(A @ A.T)
    columns = A.T @ U
    zero = cutoff**2 * eigenvalues[-1]
    doubtful = int(np.count_nonzero(eigenvalues <= TRUSTED_SHARE * eigenvalues[-1]))
    small, large = slice(doubtful), slice(doubtful, None)
    eigenvalues[small] = np.einsum("jk,jk->k", columns[:, small], columns[:, small])
    if (eigenvalues[small] > zero).any():
        # Rounding mixed a little of each large direction into the small ones; rotate it back.
        leak = (columns[:, large].T @ columns[:, small]) / eigenvalues[large, None]
        columns[:, small] -= columns[:, large] @ leak
        U[:, small], U[:, large] = (
            U[:, small] - U[:, large] @ leak,
            U[:, large] + U[:, small] @ leak.T,
        )
        left, singular, right = np.linalg.svd(columns[:, small], full_matrices=False)
        U[:, small], columns[:, small] = (
            (U[:, small] @ right.T)[:, ::-1],
            (left * singular)[:, ::-1],
        )
        eigenvalues[small] = singular[::-1] ** 2
    kept = slice(int(np.count_nonzero(eigenvalues <= zero)), None)
    return U[:, kept], eigenvalues[kept], columns[:, kept]
