"""Synthetic copies of downloads that were once misread or refused, read with no options."""

import pandas as pd
import pytest

import bayesmort as bm
from support import CASES, ROOT, assert_expected, expected_rows


@pytest.mark.parametrize("case", expected_rows(), ids=lambda case: f"{case.Index}-{case.file}")
def test_expected(case):
    assert_expected(case)


def test_a_place_with_no_figures_is_named():
    data = bm.read_fertility(next((CASES / "worldbank_empty_country").iterdir()))
    assert data["population"].data.tolist() == ["Laputa", "Oz", "Ruritania", "Utopia"]
    assert "no figures: Erewhon" in data.attrs["notes"]


def test_the_census_bureaus_codes():
    data = bm.read_population(CASES / "census_nc_est" / "nc-est2024-agesex-res.csv")
    assert data.attrs["date"] == "mid-year" and data["year"].data.tolist() == [2020, 2021, 2022]
    assert data["age"][-1] == 100 and data["age_width"][-1] == float("inf")


def test_the_abs_counts_at_the_end_of_june(tmp_path):
    june = (CASES / "abs_dotstat" / "erp.csv").read_text()
    march = june.split("\n", 1)[1].replace("2018-Q2,Jun-18,", "2018-Q1,Mar-18,1")
    (tmp_path / "erp.csv").write_text(june + march)
    data = bm.read_population(tmp_path / "erp.csv")
    assert data["count"].sel(sex="male", age=0).item() == 5280 and data.attrs["date"] == "mid-year"
    assert (
        bm.read_population(CASES / "abs_time_series" / "3101059.xlsx").attrs["date"] == "mid-year"
    )


def test_the_annual_columns_of_kosis_are_read(tmp_path):
    rows = [row.split(",") for row in (CASES / "kosis/population.csv").read_text().splitlines()]
    (tmp_path / "t.csv").write_text("\n".join(",".join(row[:2] + row[38:]) for row in rows))
    assert bm.read_population(tmp_path / "t.csv")["count"].sel(sex="male", age=0, year=2023) == 5230


def test_one_cause_of_death_does_not_pass_for_all(tmp_path):
    text = next((CASES / "ihme_gbd").iterdir()).read_text().replace("All causes", "Neoplasms")
    (tmp_path / "t.csv").write_text(text)
    assert "Neoplasms" in bm.read_mortality(tmp_path / "t.csv").attrs["notes"]


def test_open_groups_of_mothers_have_the_usual_width():
    tfr = bm.read_fertility(CASES / "ons_asfr" / "table2b.csv")["tfr"]
    assert tfr.sel(year=2014).item() == pytest.approx(5e-3 * (8.5 + 40.2 + 95 + 110.4 + 55.1 + 12))


@pytest.mark.parametrize(
    "text",
    [
        "year,pop_male_0_4,pop_male_5_9\n2019,7,8",
        "age,sex,Pop2019\n0-4,male,7\n5-9,male,8",
        "Year,Population; Males; 0-4,Population; Males; 5-9\n2019,7,8",
        "year,age,age_label,pop_m\n2019,1,0-4,7\n2019,2,5-9,8",
        "year,age_id,age_name,sex_id,sex_name,population\n2019,1,0-4,1,Male,7\n2019,6,5-9,1,Male,8",
    ],
)
def test_compound_headings_and_labels_beside_codes(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    count = bm.read_population(tmp_path / "t.csv")["count"].sel(sex="male", year=2019)
    assert count.data.tolist() == [[7, 8]] and count["age"].data.tolist() == [0, 5]


def test_a_count_is_not_a_population_in_a_file_of_deaths(tmp_path):
    for name, counts in {"deaths": (5, 1), "population": (1000.5, 900.5)}.items():
        (tmp_path / f"{name}.csv").write_text(
            "year,age,count\n2019,0,{}\n2019,1,{}".format(*counts)
        )
    with pytest.raises(bm.InputError, match="holds deaths, not population"):
        bm.read_population(tmp_path / "deaths.csv")
    # Half persons show that the population is a mean.
    assert bm.read_mortality(tmp_path)["exposure"].data.ravel().tolist() == [1000.5, 900.5]


def test_a_gross_flow_with_points_between_thousands_is_not_read_as_a_fraction(tmp_path):
    source = ROOT / "tests/data/cases/eurostat_sdmx_gross_flow/migr_emi2_linear_2_0.csv"
    table, path = pd.read_csv(source), tmp_path / source.name
    table["OBS_VALUE"] = table["OBS_VALUE"].map(lambda persons: f"{persons / 1000:.3f}")
    table.to_csv(path, index=False)
    with pytest.raises(bm.InputError, match="three decimals"):
        bm.read_migration(path)
    found = bm.read_migration(path, decimal=",")
    assert found["emigration"].equals(bm.read_migration(source)["emigration"])
