"""Bayesian probabilistic projection of mortality, fertility and population."""

from importlib import import_module
from typing import Any

from bayesmort._version import __version__ as __version__
from bayesmort.runtime.caches import settle_user_cache as _settle_user_cache

_settle_user_cache()

# Imported on first use, so that `import bayesmort` and `bayesmort --help` are instant.
_EXPORTS = {
    "errors": "ConvergenceWarning InputError",
    "runtime.progress": "show_progress",
    "data.examples": "example_data",
    "data.fertility": "read_asfr read_fertility",
    "data.inspection": "read_table",
    "data.mortality": "read_mortality",
    "data.migration": "read_migration",
    "data.population": "read_population",
    "data.wpp": "read_wpp",
    "demography.indices": "estimate_indices",
    "projection.actuarial": "annuity cohort_life_table life_table",
    "projection.comparison": "compare",
    "projection.valuation": "value_lives",
    "models.average": "ModelAverage",
    "models.regions": "Regional",
    "models.mortality.portfolio": "Portfolio",
    "population.regions": "project_regions",
    "projection.ensemble": "Projection load",
    "projection.exchange": "read_trajectories",
    "projection.fertility": "age_specific_fertility annual variants",
    "diagnostics.analysis": "analyze fit_law",
    "diagnostics.backtest": "backtest",
    "models.mortality.classic.adult": "AdultModel",
    "models.mortality.classic.age_shifting": "AgeShifting",
    "inference.fit": "Fit",
    "inference.model": "Model",
    "models.dynamics.index_laws": "AR1 Curve LocalTrend RandomWalk Regression",
    "models.mortality.life_expectancy": "HierarchicalE0",
    "models.fertility": "HierarchicalTFR",
    "models.mortality.tvf.ishii2014": "Ishii2014",
    "models.mortality.classic.lee_carter": "Komatsu LeeCarter LeeCarterRotation",
    "models.fertility.no_change": "NoChange",
    "models.mortality.classic.oikawa": "Oikawa",
    "models.mortality.counts.family": "AgePeriodCohort CairnsBlakeDowd M7 Plat PoissonLeeCarter "
    "RenshawHaberman",
    "models.migration.ar1": "MigrationAR1",
    "models.migration.model": "HierarchicalMigration",
    "population": "project_population residual_migration",
    "population.world.backtest": "backtest_world",
    "population.world.projection": "project_world",
    "inference.priors": "Beta HalfNormal InverseGamma LogNormal Normal Uniform",
    "models.loading": "load_fit read_spec",
    "inference.settings": "Sampler",
    "models.mortality.tvf.model": "TVF",
    "output.exports": "export",
    "output.plots": "plot_fan plot_pyramid",
    "output.results": "write_result",
}
_HOME = {name: module for module, names in _EXPORTS.items() for name in names.split()}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'bayesmort' has no attribute '{name}'")
    return getattr(import_module(f"bayesmort.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
