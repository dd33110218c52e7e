"""Models with a likelihood for the counts of deaths."""
