"""The paper's algorithm in plain NumPy. Start reading here.

Grasmair, Klock and Naumova, Adaptive multi-penalty regularization based on a generalized Lasso path
(2017). Numbers in brackets are its equations. For y = A(u + v) + δ, the functional (3) is

    J(u, v) = ½‖A(u + v) − y‖² + α‖u‖₁ + (β/2)‖v‖².

A *signed support* is the support of the minimizer u with its signs. A *tile* is a connected region
of the (β, α) plane with one signed support. `tiling` finds them all.

This version is for reading, and for problems with a few dozen columns. Like the paper, it needs
a unique minimizer (Assumption 1), no lasting ties (Assumption 2), and 0 < β < ∞. It can miss a tile
that is narrower than a step of `children`. `mplib.support_tiling` has none of these limits.

The method notebook shows each definition after its equation. `tasks.py refresh` copies them there.
"""

from collections import defaultdict
from itertools import pairwise

import numpy as np

Array = np.ndarray
Entry = tuple[int, int]  # a column and its sign
SignedSupport = frozenset[Entry]  # the paper's (I, σ)
Span = tuple[float, float]  # an interval of β
Piece = tuple[float, float, Entry]  # an interval of β, and the entry that wins on it
END = (-1, 0)  # in place of an entry: the path reaches α = 0


def lasso_problem(A: Array, y: Array, beta: float) -> tuple[Array, Array]:
    """Lemma 1: u minimizes the Lasso (4), with this matrix and datum."""
    eigenvalues, U = np.linalg.eigh(A @ A.T)
    scales = 1 / np.sqrt(1 + np.maximum(eigenvalues, 0) / beta)
    whitening = U * scales @ U.T  # (Id + AAᵀ/β)^(−1/2)
    return whitening @ A, whitening @ y


def best_v(A: Array, y: Array, u: Array, beta: float) -> Array:
    """Lemma 1: v is the ridge regression on what u leaves."""
    ridge = beta * np.eye(len(u)) + A.T @ A
    return np.linalg.solve(ridge, A.T @ (y - A @ u))


def kkt_conditions(A: Array, y: Array, signed: SignedSupport, beta: float) -> dict:
    """Return the KKT conditions (5), each as (p, q) with p + αq ≥ 0.

    Each goes by the entry that comes or goes when it fails.
    """
    B, y_beta = lasso_problem(A, y, beta)
    G, c = B.T @ B, B.T @ y_beta
    support = [i for i, _ in signed]
    signs = [sign for _, sign in signed]

    # On the signed support, u = x − αd, and the correlations are a + αb.
    x = np.linalg.solve(G[np.ix_(support, support)], c[support])
    d = np.linalg.solve(G[np.ix_(support, support)], signs)
    a = c - G[:, support] @ x
    b = G[:, support] @ d
    a[np.abs(a) < 1e-11 * np.abs(c).max()] = 0  # an exact fit, but for rounding

    found = {END: (0.0, 1.0)}  # α ≥ 0
    for k, (i, sign) in enumerate(signed):  # entry i keeps its sign
        found[i, sign] = (sign * x[k], -sign * d[k])
    for j in set(range(len(c))) - set(support):  # column j stays out
        for sign in (1, -1):
            found[j, sign] = (-sign * a[j], 1 - sign * b[j])
    return found


def next_knot(A: Array, y: Array, signed: SignedSupport, beta: float) -> tuple:
    """Lemma 3: return the α at which the signed support ends, and the entry that changes."""
    found = kkt_conditions(A, y, signed, beta)
    # As α falls, only a condition with p < 0 can fail. Its candidate (6) is −p/q.
    candidates = [(-p / q, entry) for entry, (p, q) in found.items() if p < 0]
    return max(candidates, default=(0.0, END))  # (7)


def crossing(A: Array, y: Array, signed: SignedSupport, span: Span, rivals: tuple) -> float:
    """Return a β at which two entries' knots meet, as on the edge (10), by bisection."""

    def first_is_ahead(beta: float) -> bool:
        found = kkt_conditions(A, y, signed, beta)
        (p1, q1), (p2, q2) = found[rivals[0]], found[rivals[1]]
        return p1 * q2 < p2 * q1  # −p1/q1 > −p2/q2, without the poles (13)

    left, right = span
    if not first_is_ahead(left) or first_is_ahead(right):
        return np.sqrt(left * right)  # no bracket: any split makes progress
    while right > left * (1 + 1e-12):
        middle = np.sqrt(left * right)
        left, right = (middle, right) if first_is_ahead(middle) else (left, middle)
    return left


def envelope(A: Array, y: Array, signed: SignedSupport, span: Span) -> list[Piece]:
    """Lemma 7: split a span by the entry whose knot is highest, the envelope (12).

    It divides and conquers as Section 5.2 does, but always splits where the winners cross.
    """
    left, right = span
    inside = left * (1 + 1e-8), right * (1 - 1e-8)  # the ends of a tile are ties
    first = next_knot(A, y, signed, inside[0])[1]
    last = next_knot(A, y, signed, inside[1])[1]
    if first == last or inside[0] >= inside[1]:  # Assumption 4
        return [(left, right, first)]
    split = crossing(A, y, signed, inside, (first, last))
    before = envelope(A, y, signed, (left, split))
    return before + envelope(A, y, signed, (split, right))


def children(A: Array, y: Array, signed: SignedSupport, span: Span) -> list[Piece]:
    """Section 4.1: return the pieces of a tile's lower boundary.

    Assumption 4 can fail, so the span is first cut into steps of a tenth in log β.
    """
    left, right = span
    cuts = np.geomspace(left, right, 2 + int(10 * np.log(right / left))).tolist()
    pieces = []
    for step in pairwise(cuts):
        pieces += envelope(A, y, signed, step)
    return pieces


def merge(spans: list[Span]) -> list[Span]:
    """Section 4.2: by Lemma 5, spans of one signed support that touch are one tile."""
    merged: list[Span] = []
    for left, right in sorted(spans):
        if merged and left <= merged[-1][1]:
            left = merged.pop()[0]
        merged.append((float(left), float(right)))
    return merged


def tiling(A: Array, y: Array, max_support: int, beta_range: Span) -> dict:
    """Section 4.3: follow the tiles down from u = 0, to `max_support` entries.

    Returns
    -------
    dict
        For each (support, signs), the interval of β of each of its tiles.

    Examples
    --------
    >>> import numpy as np
    >>> from mplib.reference import tiling
    >>> tiling(np.eye(2), np.array([3, -1]), 1, (0.1, 10))
    {((), ()): [(0.1, 10.0)], ((0,), (1,)): [(0.1, 10.0)]}
    """
    A, y = np.asarray(A, dtype=float), np.asarray(y, dtype=float)
    if not 0 < beta_range[0] < beta_range[1] < np.inf:
        raise ValueError(f"beta_range needs 0 < low < high < inf, not {beta_range}.")
    found: dict[SignedSupport, list[Span]] = defaultdict(list)
    waiting = defaultdict(list, {SignedSupport(): [beta_range]})
    while waiting:
        signed = min(waiting, key=len)  # so that most of its spans have arrived
        for span in merge(waiting.pop(signed)):
            found[signed].append(span)
            if len(signed) >= max_support:
                continue
            for left, right, entry in children(A, y, signed, span):
                if entry != END:
                    waiting[signed ^ {entry}].append((left, right))  # in or out

    tiles = {}
    for signed, spans in found.items():
        support = tuple(i for i, _ in sorted(signed))
        signs = tuple(sign for _, sign in sorted(signed))
        tiles[support, signs] = merge(spans)
    return tiles
