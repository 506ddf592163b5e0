"""The transforms that make convolutions diagonal, and the Gram entries that follow from them.

An operator with the eigenvalues s in such a basis has entries that depend only on *lags*:

    periodic edges   G[i, j] = h(i − j),                    h the inverse FFT of s
    mirrored edges   G[i, j] = h(|i − j|) + h(i + j + 1),   h the DCT-I of (s, 0), over 2n

The second holds along each axis, with h(2n − k) = h(k), so in d dimensions it has 2ᵈ terms. It
follows from 2 cos a cos b = cos(a − b) + cos(a + b) for the basis functions of the DCT-II.

Images and their transforms are flat here, along the last axis of an array.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from itertools import product
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mplib.base.arrays import Floats, Ints

Numbers = NDArray[Any]  # real or complex, in single or double precision


class Transform(ABC):
    """An orthonormal transform of images of one shape. Its first entry is frequency 0."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape, self.size = shape, prod(shape)
        self.axes = tuple(range(-len(shape), 0))

    @abstractmethod
    def forward(self, pictures: Numbers) -> Numbers:
        """Return the transforms of images."""

    @abstractmethod
    def inverse(self, transforms: Numbers) -> Numbers:
        """Return the images of transforms, which may be overwritten."""

    @abstractmethod
    def multiplicities(self) -> Floats:
        """Return how many real directions each entry of a transform stands for."""

    @abstractmethod
    def eigenvalues(self, kernel: Floats) -> Numbers:
        """Return the eigenvalues of the convolution with a kernel, centred at its shape // 2."""

    @abstractmethod
    def lag_table(self, eigenvalues: Numbers) -> Numbers:
        """Return h for real eigenvalues."""

    @abstractmethod
    def lags(self, rows: Ints, columns: Ints) -> Iterator[Ints]:
        """Yield the positions in h of each term of G[rows, columns], which must broadcast."""

    @abstractmethod
    def diagonal(self, table: Numbers) -> Numbers:
        """Return G[i, i] for all i, from h."""

    def entries(self, table: Numbers, rows: Ints, columns: Ints) -> Numbers:
        """Return G[rows, columns] from h. Any further axes of h, (lags, …), stay last."""
        lags = self.lags(rows, columns)
        total = table.take(next(lags), axis=0)
        for more in lags:
            total += table.take(more, axis=0)
        return total

    def _apply(
        self,
        function: Callable[..., Numbers],
        flat: Numbers,
        shape: tuple[int, ...],
        **options: Any,
    ) -> Numbers:
        batch = flat.shape[:-1]
        result = function(flat.reshape(*batch, *shape), axes=self.axes, **options)
        return result.reshape(*batch, prod(result.shape[len(batch) :]))

    def _places(self, flat: Ints) -> tuple[Ints, ...]:
        """Return the coordinates of flat indices of any shape."""
        places = np.unravel_index(flat.ravel(), self.shape)
        return tuple(along.reshape(flat.shape) for along in places)

    def _folded(self, kernel: Floats, periods: tuple[int, ...]) -> Floats:
        """Return a kernel with its centre at 0, wrapped around with these periods."""
        lags = [(np.arange(w) - w // 2) % p for w, p in zip(kernel.shape, periods, strict=True)]
        folded = np.zeros(periods)
        np.add.at(folded, np.ix_(*lags), kernel)
        return folded


class Mirrored(Transform):
    """The DCT-II, for mirrored edges and kernels that are symmetric along each axis."""

    def forward(self, pictures: Numbers) -> Numbers:
        return self._apply(fft.dctn, pictures, self.shape, norm="ortho")

    def inverse(self, transforms: Numbers) -> Numbers:
        return self._apply(fft.idctn, transforms, self.shape, norm="ortho", overwrite_x=True)

    def multiplicities(self) -> Floats:
        return np.broadcast_to(1.0, self.size)

    def eigenvalues(self, kernel: Floats) -> Numbers:
        # A mirrored image has the period 2n. The FFT of an even kernel is a DCT-I of its half.
        folded = self._folded(kernel, tuple(2 * n for n in self.shape))
        half = folded[tuple(slice(n + 1) for n in self.shape)]
        return fft.dctn(half, type=1)[tuple(map(slice, self.shape))].ravel()

    def lag_table(self, eigenvalues: Numbers) -> Numbers:
        padded = [n + 1 for n in self.shape]
        table = self._apply(fft.dctn, eigenvalues, self.shape, type=1, s=padded)
        table /= prod(2 * n for n in self.shape)
        return table

    def lags(self, rows: Ints, columns: Ints) -> Iterator[Ints]:
        choices, stride = [], 1
        along_axes = zip(self.shape, self._places(rows), self._places(columns), strict=True)
        for n, i, j in reversed(list(along_axes)):
            reflected = n - np.abs(n - 1 - i - j)  # i + j + 1, or 2n less that
            choices.append((np.abs(i - j) * stride, reflected * stride))
            stride *= n + 1
        for first, *others in product(*choices):
            yield sum(others, first)

    def diagonal(self, table: Numbers) -> Numbers:
        batch = table.shape[:-1]
        total = table.reshape(*batch, *(n + 1 for n in self.shape))
        for axis, n in zip(self.axes, self.shape, strict=True):
            reflected = n - np.abs(n - 1 - 2 * np.arange(n))
            total = total.take(reflected, axis) + total.take([0], axis)
        return total.reshape(*batch, self.size)


class Periodic(Transform):
    """The real FFT, for periodic edges and any kernel."""

    @property
    def _half(self) -> tuple[int, ...]:
        return (*self.shape[:-1], self.shape[-1] // 2 + 1)

    def forward(self, pictures: Numbers) -> Numbers:
        return self._apply(fft.rfftn, pictures, self.shape, norm="ortho")

    def inverse(self, transforms: Numbers) -> Numbers:
        return self._apply(fft.irfftn, transforms, self._half, s=self.shape, norm="ortho")

    def multiplicities(self) -> Floats:
        # The real FFT leaves out the conjugates, but along the last axis 0 and n/2 are their own.
        frequencies = np.arange(self._half[-1])
        own_conjugate = (frequencies == 0) | (2 * frequencies == self.shape[-1])
        return np.broadcast_to(np.where(own_conjugate, 1.0, 2.0), self._half).ravel()

    def eigenvalues(self, kernel: Floats) -> Numbers:
        return fft.rfftn(self._folded(kernel, self.shape)).ravel()

    def lag_table(self, eigenvalues: Numbers) -> Numbers:
        return self._apply(fft.irfftn, eigenvalues, self._half, s=self.shape)

    def lags(self, rows: Ints, columns: Ints) -> Iterator[Ints]:
        flat: Any = 0
        for n, i, j in zip(self.shape, self._places(rows), self._places(columns), strict=True):
            flat = flat * n + (i - j) % n
        yield flat

    def diagonal(self, table: Numbers) -> Numbers:
        return np.repeat(table[..., :1], self.size, axis=-1)


TRANSFORMS: dict[str, Callable[[tuple[int, ...]], Transform]] = {
    "mirror": Mirrored,
    "periodic": Periodic,
}
