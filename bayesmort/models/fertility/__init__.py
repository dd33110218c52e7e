"""The hierarchical model of the total fertility rate."""

from bayesmort.models.fertility.model import HierarchicalTFR

__all__ = ["HierarchicalTFR"]
