"""The hierarchical model of life expectancy, which drives the TVF engine."""

from bayesmort.models.mortality.life_expectancy.model import HierarchicalE0

__all__ = ["HierarchicalE0"]
