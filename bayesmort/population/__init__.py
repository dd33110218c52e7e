"""Population projection from ensembles of mortality, fertility and migration."""

from bayesmort.population.migration import residual_migration
from bayesmort.population.projection import project_population

__all__ = ["project_population", "residual_migration"]
