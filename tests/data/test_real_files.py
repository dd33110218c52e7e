"""Publishers' files, against pandas reading the same cells."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.data.inspection import describe
from support import DATA

FILES = sorted(str(path.relative_to(DATA)) for path in DATA.rglob("*.*") if path.is_file())
WITHOUT_FIGURES = {"README.md": "prose", "UNlocations.txt": "list of locations"}


def aligned(path):
    return pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".")


@pytest.mark.parametrize("name", FILES)
def test_every_file_is_read_or_refused_as_what_it_is(data_folder, name):
    path = data_folder / name
    if path.name in WITHOUT_FIGURES:
        with pytest.raises(bm.InputError, match=WITHOUT_FIGURES[path.name]):
            describe(path)
        return
    table = bm.read_table(path)
    if name.startswith("wpp") and path.suffix == ".txt":
        expected = pd.read_csv(path, sep="\t").filter(regex=r"^\d").to_numpy(float)
    elif path.suffix == ".txt":
        expected = (
            aligned(path).filter(regex="^(Female|Male|Total|mx|qx|ex|ASFR|TFR)$").to_numpy(float)
        )
    else:
        assert table["value"].notna().any()  # each has a test of its own below
        return
    np.testing.assert_array_equal(table["value"], expected.T.ravel())


@pytest.mark.slow
def test_labels_stay_with_their_figures(data_folder):
    data = bm.read_mortality(data_folder / "hmd" / "ISL")
    for name, file in (("deaths", "Deaths_1x1.txt"), ("exposure", "Exposures_1x1.txt")):
        np.testing.assert_array_equal(
            data[name].sel(sex="male").to_numpy().ravel(),
            aligned(data_folder / "hmd/ISL" / file)["Male"],
        )
    counts = aligned(data_folder / "hmd/JPN/Population.txt")
    after = counts[counts["Year"] == "1973+"]["Female"]
    np.testing.assert_array_equal(
        bm.read_population(data_folder / "hmd/JPN/Population.txt")["count"].sel(
            sex="female", year=1973
        )[0],
        after,
    )


@pytest.mark.slow
def test_ons_workbook(data_folder):
    path = data_folder / "formats/ons-national-life-tables.xlsx"
    sheet = pd.read_excel(path, sheet_name="2017-2019", skiprows=6)
    rate = bm.read_mortality(path)["rate"].sel(population="United Kingdom", year=2018)
    np.testing.assert_array_equal(rate, [sheet["mx.1"], sheet["mx"]])


def test_estat(data_folder):
    path = data_folder / "formats/estat-births-and-tfr.csv"
    raw = pd.read_csv(path, thousands=",", na_values="…")
    np.testing.assert_array_equal(bm.read_fertility(path)["tfr"][0], raw.iloc[::-1, -1].dropna())
    np.testing.assert_array_equal(
        bm.read_table(path).query("quantity == 'births' and sex == 'total'")["value"],
        raw.iloc[:, 1],
    )
    path = data_folder / "formats/estat-population-shift-jis.csv"
    raw = pd.read_csv(path, encoding="cp932").set_axis(range(9), axis=1)
    rows = raw[(raw[1] == "青森県") & (raw[5] == 2015) & (raw[2] != "総数")]
    count = bm.read_population(path)["count"].sel(population="青森県", sex="female", year=2015)
    assert count[0] == rows[8].iloc[0] and count.sum() == rows[8].sum() and count.sizes["age"] >= 15


def test_eurostat(data_folder):
    path = data_folder / "formats/eurostat-demo_mlexpec.tsv"
    raw = pd.read_csv(path, sep="\t", index_col=0, dtype=str)
    expected = (
        raw.stack().str.extract(r"([\d.]+)")[0].astype(float).unstack().loc[raw.index, raw.columns]
    )
    np.testing.assert_array_equal(bm.read_table(path)["value"], expected.to_numpy().T.ravel())
    with pytest.raises(bm.InputError, match="life expectancy"):
        bm.read_mortality(path)


def test_the_uns_long_file_gives_its_wide_table_without_projections(data_folder, wpp2019):
    long = bm.read_fertility(data_folder / "formats/WPP2019_Period_Indicators_Medium.csv")
    assert dict(long.sizes) == {"population": 201, "year": 14}
    np.testing.assert_allclose(long.sortby("code")["tfr"], wpp2019.sortby("code")["tfr"], atol=6e-4)


def test_the_uns_figures_for_japan(data_folder):
    path = data_folder / "wpp2024/japan_net_migration_thousands.csv"
    np.testing.assert_allclose(
        bm.read_migration(path)["migration"].sel(sex="male").to_numpy().ravel(),
        1000 * pd.read_csv(path)["migM"],
    )
    path = data_folder / "wpp2024/japan_projection.csv"
    e0 = bm.read_table(path).query("quantity == 'life_expectancy' and sex == 'female'")
    np.testing.assert_array_equal(e0["value"], pd.read_csv(path)["e0F"])


def test_hfd_rates_sum_to_its_own_tfr(data_folder):
    summed, given = (
        bm.read_fertility(data_folder / "hfd" / f"JPN{kind}RR.txt")["tfr"]
        for kind in ("asfr", "tfr")
    )
    np.testing.assert_allclose(summed, given, atol=6e-4)
