import os

import pytest
from hypothesis import HealthCheck, settings

import bayesmort as bm
from support import BRIEF, DATA, synthetic

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BAYESMORT_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def data_folder():
    if not DATA.is_dir():
        (pytest.fail if os.environ.get("BAYESMORT_REQUIRE_DATA") else pytest.skip)(
            f"no real data in {DATA}: set BAYESMORT_DATA"
        )
    return DATA


@pytest.fixture(scope="session")
def japan(data_folder):
    return bm.read_mortality(data_folder / "jmd").sel(sex=["female", "male"])


@pytest.fixture(scope="session")
def japanese_women(japan):
    return japan.sel(sex=["female"], year=slice(1970, 2010))


@pytest.fixture(scope="session")
def wpp2019(data_folder):
    return bm.read_fertility(data_folder / "wpp2019" / "tfr.txt")


@pytest.fixture(scope="session")
def utopia():
    return synthetic()


@pytest.fixture(scope="session")
def tvf_fit(utopia):
    return bm.TVF(sampler=BRIEF).fit(utopia, seed=1)


@pytest.fixture(scope="session")
def tvf_projection(tvf_fit):
    return tvf_fit.project(2040, draws=300)


@pytest.fixture(scope="session")
def world_fit():
    return bm.HierarchicalTFR(sampler=bm.Sampler(draws=200, tune=200, chains=2, retries=0)).fit(
        bm.example_data("world_tfr5"), seed=1
    )


@pytest.fixture(scope="session")
def world_projection(world_fit):
    return world_fit.project(2100, draws=500)
