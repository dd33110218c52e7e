"""The UN's R package as it ships. The layout is PPgp/wpp2024's, with invented figures."""

import itertools

import numpy as np
import pandas as pd
import pytest
import rdata

import bayesmort as bm

CODES = [900, 404, 392]
YEARS, ALL_YEARS = range(2014, 2024), range(2014, 2031)
PERIODS = ["2010-2015", "2015-2020", "2020-2025"]


def save(folder, name, frame):
    """rdata cannot write pandas' own type for text."""
    frame = frame.astype(dict.fromkeys(frame.select_dtypes(exclude="number"), object))
    rdata.write_rda(folder / f"{name}.rda", {name: frame}, compression="bzip2")


def rows(**labels):
    labels = {"country_code": CODES} | labels
    frame = pd.DataFrame(itertools.product(*labels.values()), columns=list(labels))
    if "period" in frame:
        frame.insert(1, "year", frame["period"].str[:4].astype(int) + 3)
    return frame


def people(frame):
    men = (frame["year"] - 2000.5) * np.where(frame["country_code"] == 900, 2, 1)
    return frame.assign(popM=men, popF=2 * men, pop=3 * men)


def rates(frame):
    rate = 1e-4 * np.exp(frame["age"] / 12) * (2100 - frame["year"]) / 100
    return frame.assign(mxM=rate, mxF=rate / 2, mxB=0.75 * rate)


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r") / "wpp2024-main"
    (folder / "data").mkdir(parents=True)
    groups = [f"{age}-{age + 4}" for age in range(0, 100, 5)] + ["100+"]
    tables = {
        "popAge1dt": people(rows(year=range(2013, 2024), age=range(101))),
        "popAge5dt": people(rows(year=[2010, 2015, 2020], age=groups)),
        "popprojAge1dt": people(rows(year=[2024], age=range(101))).assign(popM_low=1.0),
        "mx1dt": rates(rows(year=ALL_YEARS, age=range(101))),
        "mx5dt": rates(rows(period=PERIODS, age=[0, 1, *range(5, 101, 5)])),
        "e01dt": rows(year=YEARS).assign(e0M=70.5, e0F=75.5, e0B=73.0),
        "e05dt": rows(period=PERIODS[:2]).assign(e0M=70.25, e0F=75.25, e0B=73.0),
        "tfr1dt": rows(year=YEARS).assign(tfr=lambda f: f["country_code"] / 200),
        "tfr5dt": rows(period=PERIODS[:2]).assign(tfr=2.5),
        "tfrproj1dt": rows(year=[2024]).assign(tfr=9.0, tfr_80l=8.0),
        "percentASFR1dt": rows(year=ALL_YEARS, age=range(15, 55)).assign(pasfr=2.5),
        "percentASFR5dt": rows(period=PERIODS, age=groups[3:11]).assign(pasfr=12.5),
        "mig1dt": rows(year=YEARS).assign(mig=-1.25),
        "sexRatio1dt": rows(year=ALL_YEARS).assign(srb=1.05),
        "misc1dt": rows(year=YEARS).assign(births=10.0, cbr=20.0),
    }
    for name, frame in tables.items():
        save(folder / "data", name, frame)
    (folder / "data/mig1dt.R").write_text("load('mig1dt.rda')\n")
    return folder


def test_annual_estimates(package):
    wpp = bm.read_wpp(package)
    assert (wpp.revision, wpp.period) == (2024, 1)
    assert wpp.population["population"].values.tolist() == ["Japan", "Kenya"]
    for part in (wpp.mortality, wpp.fertility, wpp.asfr, wpp.migration, wpp.sex_ratio):
        assert part["year"].values.tolist() == list(YEARS)
    # The package's 2023 is 31 December.
    assert wpp.population.attrs["date"] == "1 January" and wpp.population["year"][-1] == 2024
    assert (wpp.population["count"].sel(year=2024, sex="female") == 45_000).all()
    assert wpp.population["age_width"][-1] == wpp.mortality["age_width"][-1] == np.inf
    kenya = {"population": "Kenya", "year": 2020}
    women = wpp.mortality.sel(sex="female", age=60, **kenya)
    np.testing.assert_allclose([women["rate"], women["e0"]], [4e-5 * np.exp(5), 75.5])
    np.testing.assert_allclose(wpp.asfr["asfr"].sel(kenya), 2.02 / 40)
    assert wpp.migration["count"].sel(kenya) == -1250
    assert wpp.sex_ratio["sex_ratio"].sel(kenya) == 1.05


def test_five_year_estimates(package):
    wpp = bm.read_wpp(package, period=5)
    assert wpp.population.attrs["date"] == "mid-year"
    assert (wpp.population["count"].sel(year=2020, sex="male") == 19_500).all()
    assert wpp.mortality["year"].values.tolist() == [2013, 2018]
    assert wpp.mortality["age_width"][[0, 1, 2, -1]].values.tolist() == [1, 4, 5, np.inf]
    np.testing.assert_allclose(wpp.asfr["asfr"], 2.5 / 40)
    np.testing.assert_allclose(wpp.migration["count"].sel(year=2018), -1250)


def test_one_table_of_the_package(package):
    data = bm.read_population(package / "data/popAge1dt.rda")
    assert data["count"].sel(population="Kenya", year=2024, age=0).values.tolist() == [
        45_000,
        22_500,
        67_500,
    ]
    assert bm.read_mortality(package / "data/mx1dt.rda")["year"][-1] == 2023
    notes = bm.read_fertility(package / "data/tfrproj1dt.rda").attrs["notes"]
    assert "projections" in notes and "tfr_80l" in notes


def test_the_wide_tables_of_earlier_packages(tmp_path):
    (folder := tmp_path / "wpp2019").mkdir()
    columns = {"country_code": [404], "name": ["Kenya"], "2010-2015": [4.0], "2015-2020": [3.5]}
    save(folder, "tfr", pd.DataFrame(columns))
    assert bm.read_wpp(folder).fertility["tfr"].values.tolist() == [[4.0, 3.5]]
