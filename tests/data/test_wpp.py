"""Whole revisions, against pandas reading the same files and the UN's own derived figures."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm

read_once = cache(bm.read_wpp)
LAST_PERIOD = {2012: 2008, 2019: 2018, 2024: 2018}


def un_table(path):
    return pd.read_csv(path, sep="\t").set_index("country_code")


@pytest.mark.parametrize("revision", LAST_PERIOD)
@pytest.mark.slow
def test_countries_add_up_to_the_world_and_end_with_the_estimates(data_folder, revision):
    folder = data_folder / f"wpp{revision}"
    wpp = read_once(folder)
    if revision == 2024:
        world = pd.read_csv(folder / "popAge5dt.csv").query("country_code == 900")
        world = world.groupby("year")["pop"].sum()
    else:
        both = pd.concat(un_table(folder / f"pop{sex}.txt").loc[900] for sex in "FM")
        world = both.filter(regex=r"^\d").sum()
    total = wpp.population["count"].sum(["population", "sex", "age"], skipna=False)
    np.testing.assert_allclose(total, 1000 * world, rtol=0.001)
    assert wpp.population["year"][-1] == LAST_PERIOD[revision] + 2
    for part in (wpp.mortality, wpp.fertility, wpp.asfr, wpp.migration, wpp.sex_ratio):
        assert part["year"].to_numpy().tolist() == list(range(1953, LAST_PERIOD[revision] + 1, 5))
        assert part["code"].equals(wpp.population["code"])
        assert (
            part.drop_vars(["deaths", "exposure"], errors="ignore").to_dataarray().notnull().all()
        )


def test_the_package_agrees_with_the_uns_csv(data_folder):
    wpp = read_once(data_folder / "wpp2019")
    csv = pd.read_csv(data_folder / "formats/WPP2019_Period_Indicators_Medium.csv")
    csv = csv.query("Time == '2015-2020'").set_index("LocID").loc[wpp.fertility["code"]]
    tfr = (wpp.asfr["asfr"] * 5).sum("age")
    for ours, theirs, rounding in [
        (wpp.mortality["e0"].sel(sex="male"), csv["LExMale"], 0.0051),
        (tfr, csv["TFR"], 0.0006),
        (wpp.sex_ratio["sex_ratio"], csv["SRB"], 0.0006),
        (wpp.migration["count"], csv["NetMigrations"] * 200, 0.2),
        (wpp.migration["rate"], csv["CNMR"], 0.002),
    ]:
        np.testing.assert_allclose(ours.sel(year=2018), theirs, atol=rounding)


def test_the_uns_own_files_are_mortality_data(data_folder):
    folder = data_folder / "wpp2019"
    data = bm.read_mortality([folder / f"{kind}{sex}.txt" for kind in ("e0", "mx") for sex in "FM"])
    xr.testing.assert_equal(data, read_once(folder).mortality)
    japan = data.sel(population="Japan", sex="male", year=2018)
    np.testing.assert_array_equal(japan["rate"], un_table(folder / "mxM.txt").loc[392, "2015-2020"])
    assert japan["code"] == 392 and japan["age_width"][[0, 1, -1]].values.tolist() == [1, 4, np.inf]
    alone = bm.read_mortality(folder / "e0F.txt", folder / "e0M.txt")
    assert list(alone) == ["e0"] and alone["e0"].equals(data["e0"])
