"""Gross flows, net migration and its rate, from the file to the projection."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.data.grid import notes_of
from bayesmort.models.migration.files import read_rates
from bayesmort.notes import Code, coded
from support import BRIEF, CASES, fertility_projection, mortality_projection, true_rates

EUROSTAT = "freq,{},geo\\TIME_PERIOD\t2019\t2020\n"
FLOWS = {"immigration": 90, "emigration": 50, "migration": 40}
GROSS = sorted((CASES / "eurostat_sdmx_gross_flow").iterdir())
YEARS = range(2010, 2016)


def written(folder, text, name="t.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            '"Migration (Annual-Dec)",""\n"","Departures"\n" ","Estimate"\n2020,50',
            {"emigration": 50},
        ),
        ('"Migration (Annual-Dec)"\n" ",Arrivals,Departures,Net\n2020,90,50,40', FLOWS),
        ("Jahr;Zuzüge;Fortzüge\n2020;90;50", FLOWS),
        ("year,direction,count\n2020,Arrivals,90\n2020,Departures,50", FLOWS),
        ("year,Direction,Migration\n2020,Departures,50", {"emigration": 50}),
        ("Emigration by year\nyear,Migration\n2020,50", {"emigration": 50}),
        ("Emigration by year\nyear,Net migration\n2020,40", {"migration": 40}),
        ("Immigration by year\nyear,value\n2020,90", {"immigration": 90}),
        ("Net international migration\nyear,value\n2020,40", {"migration": 40}),
        ("year,value\n2020,40", {"migration": 40}),
        ("Net migration per 1,000 population\nyear,value\n2020,2.5", {"rate": 2.5}),
        ("Crude rate of net migration\nyear,value\n2020,2.5", {"rate": 2.5}),
        ("Net migration rate (%)\nyear,value\n2020,0.25", {"rate": 2.5}),
        ("year,Net migration (per 1000)\n2020,2.5", {"rate": 2.5}),
        (EUROSTAT.format("indic_de") + "A,CNMIGRATRT,XA\t1.11\t2.5 p", {"rate": 2.5}),
    ],
)
def test_each_figure_is_what_its_file_says(tmp_path, text, expected):
    data = bm.read_migration(written(tmp_path, text)).sel(year=2020)
    assert {name: data[name].item() for name in data} == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "year,value\n2019,1.11\n2020,2.5",
        "Immigration and emigration\nyear,value\n2019,10\n2020,20",
        "year,kind,value\n2019,Leavers,10\n2020,Leavers,20",
        '"Migration (Annual-Jun)"\n"","Leavers",""\n" ",Male,Female\n2020,10,20',
        EUROSTAT.format("unit") + "A,NR,XA\t10\t20",
    ],
)
def test_unnamed_figures_need_an_option(tmp_path, text):
    with pytest.raises(bm.InputError, match="does not say whether"):
        bm.read_migration(written(tmp_path, text))
    assert list(bm.read_migration(tmp_path / "t.csv", quantity="emigration")) == ["emigration"]


def test_a_files_name_can_give_the_flow(tmp_path):
    path = written(tmp_path, "year,value\n2020,50", "emigrants.csv")
    assert list(bm.read_migration(path)) == ["emigration"]


def test_two_files_give_the_net(tmp_path):
    inflow = written(tmp_path, GROSS[1].read_text().replace("21310", "30000"))
    net = bm.read_migration(inflow, GROSS[0])["migration"]
    assert net.sel(population="XA", year=2016).item() == 30000 - 21310


def test_eurostats_two_definitions_of_age_are_not_added(tmp_path):
    rows = ["REACH,Y1,XA\t9\t9", "COMPLET,Y1,XA\t8\t8", "REACH,Y1,XB\t7\t7", "COMPLET,Y1,XB\t:\t:"]
    text = EUROSTAT.format("agedef,age") + "\n".join(f"A,{row}" for row in rows)
    data = bm.read_migration(written(tmp_path, text, "estat_migr_imm8.tsv"))
    assert data["immigration"].sel(year=2020, age=1).data.tolist() == [8, 7]


def project(migration):
    cells = {"country": "Utopia", "year": 2010, "age": range(111), "female": 1e4, "male": 1e4}
    return bm.project_population(
        bm.read_population(pd.DataFrame(cells)),
        mortality=mortality_projection(np.log(true_rates([2000])[0]), YEARS),
        fertility=fertility_projection(2.0, YEARS),
        migration=migration,
    )


def test_a_rate_moves_a_share_of_the_population(tmp_path):
    path = written(tmp_path, "year,net migration rate\n2010-2015,2.5")
    paths = project(path).trajectories.sel(sex="total").squeeze()
    mean = (paths["total"][0] + paths["total"][1]) / 2
    assert 1000 * paths["net_migration"][0] / mean == pytest.approx(2.5, rel=1e-3)


def test_one_gross_flow_is_refused_by_all_that_need_the_net():
    moves = bm.read_migration(GROSS[0])
    for use in (project, bm.MigrationAR1().fit, lambda _: read_rates(GROSS[0], None, None, {})):
        with pytest.raises(bm.InputError, match="hold only emigration"):
            use(moves)


def test_rates_by_sex_are_not_added_up():
    rates = pd.DataFrame({"year": 2010, "sex": ["female", "male"], "migration_rate": 2.5})
    with pytest.raises(bm.InputError, match="rates by sex or age"):
        project(bm.read_migration(rates))


@pytest.mark.parametrize(("persons", "odd"), [(1.11, True), (5000, False), (0, False), (5e6, True)])
def test_migration_out_of_scale_is_questioned(tmp_path, persons, odd):
    path = written(tmp_path, f"year,migration\n2010,{persons}\n2015,{persons}")
    base = written(tmp_path, "year,population\n2010,2220000\n2016,2220000", "base.csv")
    for notes in (project(path).notes, notes_of(read_rates(path, base, None, {}))):
        assert any("out of scale" in note for note in coded(notes, Code.WARNING)) == odd


def test_the_hierarchy_takes_a_rate_with_or_without_a_base(tmp_path):
    rates = pd.DataFrame({"year": range(1990, 2010), "migration_rate": 3 + np.sin(range(20))})
    path = written(tmp_path, rates.to_csv(index=False))
    base = written(tmp_path, "year,population\n1990,2000000\n2010,2000000", "base.csv")
    data = read_rates(path, base, None, {})
    np.testing.assert_allclose(data["rate"][0], rates["migration_rate"])
    np.testing.assert_allclose(data["count"][0], 2000 * rates["migration_rate"])
    fit = bm.HierarchicalMigration().fit(read_rates(path, None, None, {}), seed=1)
    assert 1 < fit.project(2015, 200).trajectories["migration_rate"].median() < 5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesmort.errors.ConvergenceWarning")
def test_an_ar1_of_a_rate_projects_a_rate(tmp_path):
    past = 3 + 0.2 * np.random.default_rng(0).standard_normal(20)
    data = bm.read_migration(pd.DataFrame({"year": range(1990, 2010), "migration_rate": past}))
    bm.MigrationAR1(sampler=BRIEF).fit(data, seed=1).save(tmp_path / "fit.nc")
    moves = bm.load_fit(tmp_path / "fit.nc").project(2015, 50)
    paths = project(moves).trajectories.sel(sex="total", year=2010)
    assert (1000 * paths["net_migration"] / paths["total"]).mean() == pytest.approx(3, abs=0.3)
