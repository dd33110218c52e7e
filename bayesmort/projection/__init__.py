"""The ensemble of futures: select, summarise, save and load."""

from bayesmort.projection.ensemble import Projection, load

__all__ = ["Projection", "load"]
