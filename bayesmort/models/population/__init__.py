"""Population projection from ensembles of mortality, fertility and migration."""

from bayesmort.models.population.migration import MigrationAR1, residual_migration
from bayesmort.models.population.projection import project_population

__all__ = ["MigrationAR1", "project_population", "residual_migration"]
