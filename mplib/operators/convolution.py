"""A blur as an operator, which `support_tiling` tiles without ever holding its matrix."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from mplib.base import validation
from mplib.base.arrays import Floats
from mplib.operators.transforms import TRANSFORMS, Numbers

# A kernel may differ from its mirror image by this fraction of its largest entry, as one does that
# was computed on a grid in floating point.
ASYMMETRY = 1e-12


class Convolution(LinearOperator):
    """The convolution of a signal, image or volume with a kernel, as a SciPy `LinearOperator`.

    It acts on flattened images, and equals `scipy.ndimage.convolve` in the mode "reflect" or
    "wrap". The kernel's centre is its entry at ``shape // 2``.

    Parameters
    ----------
    kernel : array
        With as many dimensions as the image. It may be larger than the image.
    shape : int or tuple
        Of the image, in one to three dimensions.
    edges : "mirror" or "periodic"
        How the image goes on past its edges. "mirror" needs a kernel that is symmetric along each
        axis. "periodic" takes any kernel.

    Attributes
    ----------
    picture_shape : tuple
        The `shape` that was given. The operator's own `shape` is (pixels, pixels).

    Examples
    --------
    >>> import numpy as np
    >>> import mplib
    >>> blur = mplib.Convolution([1, 2, 1], 5)
    >>> (blur @ np.array([0, 0, 1, 0, 3])).round(6) + 0
    array([0., 1., 2., 4., 9.])
    """

    def __init__(self, kernel: Any, shape: Any, edges: str = "mirror") -> None:
        self.edges = validation.check_option("edges", edges, list(TRANSFORMS))
        self.picture_shape = _check_shape(shape)
        self.kernel = validation.as_floats("kernel", kernel).copy()
        if self.kernel.ndim != len(self.picture_shape):
            raise ValueError(
                f"kernel has the shape {self.kernel.shape}, but needs as many dimensions as the "
                f"image, whose shape is {self.picture_shape}."
            )
        validation.check_values("kernel", self.kernel)
        self.kernel.flags.writeable = False
        if edges == "mirror":
            _check_symmetry(self.kernel)
        self.transform = TRANSFORMS[edges](self.picture_shape)
        super().__init__(np.float64, (self.transform.size, self.transform.size))

    @cached_property
    def eigenvalues(self) -> Numbers:
        """The eigenvalues, in the order of `transform`."""
        return self.transform.eigenvalues(self.kernel)

    def __getstate__(self) -> dict[str, Any]:
        return {"kernel": self.kernel, "shape": self.picture_shape, "edges": self.edges}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Convolution.__init__(self, **state)

    def __repr__(self) -> str:
        kernel = " × ".join(map(str, self.kernel.shape))
        return f"Convolution(kernel of {kernel}, shape={self.picture_shape}, edges={self.edges!r})"

    def _matmat(self, X: Any) -> Numbers:
        return self._multiply(self.eigenvalues, X)

    def _rmatmat(self, X: Any) -> Numbers:
        return self._multiply(self.eigenvalues.conj(), X)

    def _rmatvec(self, x: Any) -> Numbers:
        return self._rmatmat(np.reshape(x, (-1, 1)))

    def _multiply(self, eigenvalues: Numbers, X: Any) -> Numbers:
        if np.iscomplexobj(X):
            return self._multiply(eigenvalues, X.real) + 1j * self._multiply(eigenvalues, X.imag)
        pictures = validation.as_floats("The image", X).T
        return self.transform.inverse(eigenvalues * self.transform.forward(pictures)).T


def _check_shape(shape: Any) -> tuple[int, ...]:
    lengths = list(shape) if np.iterable(shape) else [shape]
    if not 1 <= len(lengths) <= 3:
        raise ValueError(f"shape must be that of the image, with 1 to 3 lengths, not {shape!r}.")
    checked = tuple(validation.check_count("Each length in shape", n, minimum=1) for n in lengths)
    validation.check_size("The image", checked)
    return checked


def _check_symmetry(kernel: Floats) -> None:
    # An even width has its centre right of the middle, as if a zero followed.
    odd = np.pad(kernel, [(0, 1 - width % 2) for width in kernel.shape])
    for axis, width in enumerate(kernel.shape):
        if np.abs(odd - np.flip(odd, axis)).max() > ASYMMETRY * np.abs(kernel).max():
            cause = f"its width of {width} is even" if width % 2 == 0 else "it is not"
            raise ValueError(
                'edges="mirror" needs a kernel that is symmetric about a centre pixel, but along '
                f'axis {axis} {cause}. Give a symmetric kernel of odd width, or edges="periodic".'
            )
