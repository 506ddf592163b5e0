"""Pictures of a tiling."""

from mplib.plots.tiles import plot_graph, plot_tiling

__all__ = ["plot_graph", "plot_tiling"]
