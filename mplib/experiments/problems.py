"""The paper's random problems y = A(u + v) + δ, under two ways of drawing them."""

import json
import reprlib
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import MT19937, RandomState

from mplib.base import validation
from mplib.base.arrays import Floats
from mplib.experiments.user_code.labels import plain_name
from mplib.experiments.user_code.own import Own
from mplib.experiments.user_code.seeding import seed_of
from mplib.old_pickles import Restorable

MATRICES = ("gaussian", "circulant", "gamma_gaussian", "toeplitz")
PROTOCOLS = ("published", "independent")
SMALLEST_ENTRY, LARGEST_ENTRY = 1.5, 5.0


class Problem(NamedTuple):
    """One problem, with the truth behind it."""

    A: Floats
    y: Floats
    support: tuple[int, ...]
    u: Floats
    v: Floats


@dataclass(frozen=True)
class Model(Restorable):
    """A seeded sequence of random problems.

    v is uniform on ±`signal_noise`, and ‖δ‖ = `sigma` · ‖A(u + v)‖. The "published" protocol
    replays the authors' draws, in which A, v and δ share random numbers. "independent" gives
    each its own stream.

    Examples
    --------
    >>> from mplib.experiments import Model
    >>> A, y, support, u, v = Model("gaussian", m=20, n=50, support_size=3).draw(trial=0)
    >>> A.shape, len(support)
    ((20, 50), 3)
    """

    matrix: str
    m: int
    n: int
    support_size: int
    sigma: float = 0.02
    signal_noise: float = 0.2
    protocol: str = "independent"
    seed: int = 0
    own: Own | None = field(default=None, repr=False)  # set by `grid` for a function or a file
    own_settings: str = field(default="", repr=False)  # that function's further arguments, as JSON

    def __post_init__(self) -> None:
        if self.own is None or self.matrix != self.own.label:
            validation.check_option("matrix", self.matrix, MATRICES)
            object.__setattr__(self, "own", None)
        validation.check_option("protocol", self.protocol, PROTOCOLS)
        for name, minimum in (("m", 1), ("n", 2), ("support_size", 0), ("seed", 0)):
            object.__setattr__(
                self, name, validation.check_count(name, getattr(self, name), minimum)
            )
        for name in ("sigma", "signal_noise"):
            object.__setattr__(self, name, validation.check_nonnegative(name, getattr(self, name)))
            if getattr(self, name) == np.inf:
                raise ValueError(f"{name} must be finite.")
        validation.check_size("A", (self.m, self.n))
        if self.support_size >= self.n:
            raise ValueError(f"support_size={self.support_size} must be below n={self.n}.")
        if self.seed >= 2**32:
            raise ValueError(f"seed must be below 2**32, not {self.seed}.")

    def draw(self, trial: int = 0) -> Problem:
        """Return the problem of one trial. It does not depend on which others were drawn."""
        return self.draw_on(validation.check_count("trial", trial), None)

    def matrix_key(self) -> tuple[object, ...]:
        """Models with equal keys draw the same matrix in each trial."""
        if self.protocol == "published" or (self.own and callable(self.own.value)):
            return (self,)
        return (self.matrix, self.m, self.n, self.seed)

    def random_key(self, trial: int) -> tuple[object, ...]:
        """Return what the random numbers of a method depend on, besides its name."""
        sizes = (self.m, self.n, self.support_size, self.sigma, self.signal_noise)
        return (plain_name(self.matrix), *sizes, self.protocol, self.seed, trial)

    def draw_on(self, trial: int, A: Floats | None) -> Problem:
        """Draw a problem, reusing the matrix of a model with the same key if that is given."""
        if self.protocol == "published":
            for_matrix, for_v, for_delta = (self._replay(trial) for _ in range(3))
            for_u, A = for_matrix, None
        else:
            # Without the digest, so that editing a problem does not change its random numbers.
            key = (plain_name(self.matrix), self.m, self.n, self.seed, trial)
            if self.own and callable(self.own.value):
                return self._draw_own(self.own, (*key, self.support_size, self.sigma))
            for_matrix = _stream("A", *key)
            for_u, for_v, for_delta = (
                _stream(part, *key, self.support_size, self.sigma) for part in ("u", "v", "delta")
            )
        A = self._draw_matrix(for_matrix) if A is None else A
        u = self._draw_signal(for_u)
        v = for_v.uniform(-self.signal_noise, self.signal_noise, self.n)
        y, delta = A @ (u + v), for_delta.randn(self.m)
        y += self.sigma * np.linalg.norm(y) / np.linalg.norm(delta) * delta
        return Problem(A, y, tuple(np.flatnonzero(u).tolist()), u, v)

    def _draw_own(self, own: Own, key: tuple[object, ...]) -> Problem:
        with own.running(key):
            settings = json.loads(self.own_settings or "{}")
            result = own.value(np.random.default_rng(seed_of(*key)), self, **settings)
        if not isinstance(result, tuple | list) or len(result) < 3:
            raise ValueError(f"A problem must return A, y, support, not {reprlib.repr(result)}.")
        A, y = validation.check_problem(*result[:2])
        n = A.shape[1]
        return Problem(
            A, y, validation.check_support("A support", result[2], n), *_parts(result, n)
        )

    def _replay(self, trial: int) -> RandomState:
        """Return the generator as a trial finds it: each earlier one ended on its last noise."""
        generator = RandomState(self.seed)
        if self.sigma > 0:
            generator.randn(trial * self.m)
        else:
            generator.uniform(size=trial * self.n)
        return generator

    def _draw_matrix(self, generator: RandomState) -> Floats:
        m, n = self.m, self.n
        if self.own:
            return np.array(self.own.value)
        if self.matrix in ("circulant", "toeplitz"):
            pulse = (
                2.0 * generator.binomial(1, 0.5, n if self.matrix == "circulant" else 2 * n - 1) - 1
            )
            if self.matrix == "circulant":
                pulse = np.concatenate([pulse[1:], pulse])
            # Rows are drawn with replacement, so A usually lacks full rank.
            A = sliding_window_view(pulse, n)[:, ::-1][generator.randint(0, n, m)]
        else:
            A = generator.randn(m, n)
            if self.matrix == "gamma_gaussian":
                A *= generator.gamma(1, 1, m)[:, None]
        return np.ascontiguousarray(np.divide(A, np.sqrt(m), out=A))

    def _draw_signal(self, generator: RandomState) -> Floats:
        if not (size := self.support_size):
            return np.zeros(self.n)
        # As in the authors' program, the last column is never in the support.
        support = generator.permutation(self.n - 1)[:size]
        magnitudes = generator.uniform(SMALLEST_ENTRY, LARGEST_ENTRY, size)
        magnitudes[generator.choice(size)] = SMALLEST_ENTRY
        u = np.zeros(self.n)
        u[support] = magnitudes * generator.choice([1, -1], size)
        return u


def _parts(result: Any, n: int) -> list[Floats]:
    """Return the u and v that follow A, y and the support, with NaN for what was not given."""
    parts = [np.full(n, np.nan), np.full(n, np.nan)]
    for place, given in enumerate(result[3:5]):
        vector = None
        with suppress(ValueError):
            vector = validation.as_floats("u and v", given)
        # v has another length if it has an operator of its own.
        if vector is not None and vector.ndim == 1 and (place or len(vector) == n):
            parts[place] = vector
        elif given is not None:
            warnings.warn(
                f"After A, y and the support, a problem may return u with {n} entries and a vector "
                f"v. {reprlib.repr(given)} is neither, and is left out.",
                stacklevel=5,
            )
    return parts


def _stream(*key: object) -> RandomState:
    # RandomState, because NumPy promises never to change its output.
    return RandomState(MT19937(seed_of(*key)))
