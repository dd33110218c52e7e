import pytest

import bayesmort as bm
from bayesmort.data.wpp import WPP
from bayesmort.population.world.estimates import bundled_estimates


@pytest.fixture(scope="session")
def three_countries():
    """Three countries, few enough to go under the shipped parameters."""
    parts = bundled_estimates().parts
    names = ["Japan", "Kenya", "Qatar"]
    return WPP(2024, 5, {name: data.sel(population=names) for name, data in parts.items()})


@pytest.fixture(scope="session")
def kept_fits(tmp_path_factory):
    return tmp_path_factory.mktemp("fits")


@pytest.fixture(scope="session")
def project(three_countries, kept_fits):
    def run(**options):
        usual = {"until": 2050, "draws": 60, "seed": 1, "fits": kept_fits}
        return bm.project_world(three_countries, **usual | options)

    return run


@pytest.fixture(scope="session")
def small_world(project):
    return project(countries=["KEN", "World"], groups={"Pair": ["Japan", "KEN"]})
