"""Plots of a tiling, still and live."""

from mplib.plots.explorer import Explorer, explore
from mplib.plots.graph import plot_graph
from mplib.plots.tiles import plot_path, plot_tiling

__all__ = ["Explorer", "explore", "plot_graph", "plot_path", "plot_tiling"]
