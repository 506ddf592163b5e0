"""The construction of a tiling, the result and its verification."""

from mplib.tiling.geometry import Edge, Tile
from mplib.tiling.result import Tiling

__all__ = ["Edge", "Tile", "Tiling"]
