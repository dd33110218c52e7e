"""Lives, fixed inputs, --given files and a migration's base are checked, before any fit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli.options import what_if
from bayesmort.errors import InputWarning
from bayesmort.models.migration.files import read_rates
from support import ROOT, fertility_projection, mortality_projection, status, synthetic_frame

INPUTS = Path(__file__).parent / "inputs"
JAPAN = ROOT / "bayesmort/data/bundled/japan_population.csv"
FORCE, INTEREST = 0.04, 0.03
# The force of mortality and that of interest, together.
BOTH = FORCE + np.log1p(INTEREST)
DUE = 1 / -np.expm1(-BOTH)
pytestmark = pytest.mark.filterwarnings("error::bayesmort.errors.InputWarning")


class Fitted(Exception):
    pass


@pytest.fixture(autouse=True)
def no_fit(monkeypatch):
    def fit(*_, **__):
        raise Fitted

    monkeypatch.setattr("bayesmort.inference.model.Model.fit", fit)


def flat(draws=1, years=range(2010, 2081)):
    return mortality_projection(np.full((1, draws, 1, 1), np.log(FORCE)), years)


def value(lives, **options):
    return bm.value_lives(flat(), lives, INTEREST, **options)["value"].item()


def written(path, text, encoding="utf-8"):
    path.write_text(text, encoding)
    return path


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("side")
    flat().save(folder / "nation.nc")
    fertility_projection(1.6, range(2021, 2041), "Mexico", {2020: 1.6}).save(folder / "tfr.nc")
    synthetic_frame(years=range(2005, 2010)).to_csv(folder / "book.csv", index=False)
    written(folder / "e0.csv", "year,value\n2020,84\n2050,88\n")
    written(folder / "tfr.csv", "year,value\n2020,1.3\n2050,1.6\n")
    written(folder / "past.csv", "region,year,tfr\nN,2019,1.4\nN,2020,1.3\nS,2019,2\nS,2020,1.9\n")
    return folder


@pytest.fixture
def refusal(tmp_path, capsys):
    def refused(*command):
        assert status(*command, "--out", tmp_path / "out") == 2
        assert not (tmp_path / "out").exists()
        return capsys.readouterr().err

    return refused


def portfolio(files, lives, more="--until 2060 --interest 0.03"):
    nation = "--national", files / "nation.nc"
    return "portfolio", files / "book.csv", *nation, "--lives", INPUTS / lives, more


def population(files, **own):
    inputs = {"mortality": files / "e0.csv", "fertility": files / "tfr.csv"} | own
    options = [part for name, path in inputs.items() for part in (f"--{name}", path)]
    return "population --until 2025 --base", JAPAN, *options


@pytest.mark.parametrize(
    "name, options",
    [
        ("lives_ref.csv", {}),
        ("lives_two_sheets.xlsx", {}),
        ("lives_quoted_thousands.csv", {"decimal": "."}),
    ],
)
def test_the_same_lives_have_the_same_value(name, options):
    assert value(INPUTS / name, **options) == pytest.approx(20_500 * DUE)


@pytest.mark.parametrize(
    "name, options, cause",
    [
        ("lives_unquoted_thousands.csv", None, "line 2 (65, female, 12, 000): the row is longer"),
        ("lives_quoted_thousands.csv", None, "--decimal ."),
        ("lives_two_amounts.csv", None, "two columns 'amount'"),
        ("nowhere.csv", None, "no such file"),
        ("lives_ref.csv", "--until 2050 --interest 0.03", "Project until 2055"),
        ("lives_ref.csv", "--until 2090 --interest 0.03", "nation is projected through 2080"),
        ("lives_ref.csv", "--until 2060 --interest 3", "such as 0.03 for 3%"),
        ("lives_ref.csv", "--until 2060 --interest 0.03 --sex male", "sex 'female', not male"),
    ],
)
def test_bad_lives_are_refused_before_the_fit(files, refusal, name, options, cause):
    assert cause in refusal(*portfolio(files, name, *filter(None, [options])))


@pytest.mark.parametrize("name", ["lives_quoted_thousands.csv", "lives_two_sheets.xlsx"])
def test_the_command_values_the_lives_that_it_read(files, tmp_path, monkeypatch, name):
    class Fit:
        seed, failures, save = 0, {}, None

        def project(self, *_):
            return flat(2)

    monkeypatch.setattr("bayesmort.inference.model.Model.fit", lambda *_, **__: Fit())
    monkeypatch.setattr("bayesmort.cli.portfolio.finish", lambda *_, more: found.update(more))
    found = {}
    assert status(*portfolio(files, name), "--decimal . --out", tmp_path) == 0
    np.testing.assert_allclose(found["values"]["value"], 20_500 * DUE)


@pytest.mark.parametrize("column", ["age", "amount", "count"])
def test_a_missing_number_names_its_row(column):
    lives = pd.read_csv(INPUTS / "lives_ref.csv").assign(count=1).astype({column: "Int64"})
    lives.loc[1, column] = pd.NA
    with pytest.raises(bm.InputError, match=f"row 2 .*life 2 has the {column} ''"):
        value(lives)


@pytest.mark.parametrize(
    "column, cell",
    [("count", 1.5), ("count", -1), ("retirement_age", "soon"), ("retirement_age", 2035)],
)
def test_an_impossible_count_or_retirement_age_is_refused(column, cell):
    with pytest.raises(bm.InputError, match=f"life 1 has the {column} '{cell}'"):
        value(pd.read_csv(INPUTS / "lives_ref.csv").assign(**{column: cell}))


@pytest.mark.parametrize(
    "timing, whole_life", [("due", DUE), ("immediate", DUE - 1), ("continuous", 1 / BOTH)]
)
def test_a_retirement_age_defers_the_pension_and_a_count_multiplies_it(timing, whole_life):
    deferred = 1000 * np.exp(-20 * BOTH) * whole_life
    assert value(INPUTS / "lives_other_columns.csv", timing=timing) == pytest.approx(deferred)
    lives = pd.DataFrame({"age": [45, 45, 70, 70], "sex": "m", "amount": 1000})
    lives = lives.assign(**{"Retirement age": [65, None, 65, 65], "Count": [3, 2, 5, 0]})
    assert value(lives, timing=timing) == pytest.approx(3 * deferred + 7000 * whole_life)


@pytest.mark.parametrize("count", [1, 4, 10**7])
def test_the_lives_of_a_count_die_independently(count):
    lives = pd.DataFrame({"age": [60], "sex": "f", "amount": 1, "retirement_age": 70})
    found = bm.value_lives(
        flat(4000, range(2010, 2061)), lives.assign(count=count), INTEREST, timing="continuous"
    )
    # The first two moments of a deferred continuous annuity.
    delta = np.log1p(INTEREST)
    mean = np.exp(-10 * BOTH) / BOTH
    square = np.exp(-10 * (BOTH + delta)) * 2 / (BOTH * (BOTH + delta))
    spread = np.sqrt(count * (square - mean**2))
    assert found["with_chance"].mean() == pytest.approx(count * mean, abs=4 * spread / 4000**0.5)
    assert found["with_chance"].std() == pytest.approx(spread, 0.05)


def test_columns_and_sheets_that_are_not_used_are_named(tmp_path):
    lives = pd.read_csv(INPUTS / "lives_ref.csv")
    with pd.ExcelWriter(tmp_path / "lives.xlsx") as book:
        pd.DataFrame({"about": ["A scheme"]}).to_excel(book, sheet_name="Notes", index=False)
        lives.assign(escalation=0.02).to_excel(book, sheet_name="Lives", index=False)
    with pytest.warns(InputWarning) as caught:
        assert value(tmp_path / "lives.xlsx") == pytest.approx(20_500 * DUE)
    column, sheet = (str(each.message) for each in caught)
    assert "not used: escalation" in column and "sheet 'Notes'" in sheet


def test_a_title_is_named_and_one_with_a_unit_is_refused(tmp_path):
    lives = (INPUTS / "lives_ref.csv").read_text()
    with pytest.warns(InputWarning, match="not used: Our scheme"):
        file = written(tmp_path / "lives.csv", "Our scheme\n\n" + lives)
        assert value(file) == pytest.approx(20_500 * DUE)
    with pytest.raises(bm.InputError, match="speaks of thousand"):
        value(written(file, "Pensions in thousands\n" + lives))


def test_lives_follow_the_encoding_and_the_decimal_mark(tmp_path):
    file = written(tmp_path / "lives.csv", "age;sex;amount\n65;女;12.000\n", "utf-7")
    assert value(file, decimal=",", encoding="utf-7") == pytest.approx(12_000 * DUE)


@pytest.mark.parametrize(
    "component, name, cause",
    [
        ("fertility", "fixed_deccomma.csv", "line 2 (2021, 1, 4): the row is longer"),
        ("fertility", "fixed_typo.csv", "line 3 (20500, 1.6): the year is not between"),
        ("mortality", "fixed_e0sexgap.csv", "female for 2021-2050 and male for 2021-2040"),
    ],
)
@pytest.mark.parametrize("more", ["", "--migration-ar1"])
def test_a_bad_fixed_table_is_refused(files, refusal, component, name, cause, more):
    assert cause in refusal(*population(files, **{component: INPUTS / name}), more)


def test_the_advice_on_a_side_table_is_of_options_that_reach_it(files, refusal, tmp_path):
    table = "Figures are rounded, and some speak of thousands\nyear,migration\n2020,10\n2030,30\n"
    command = population(files, migration=written(tmp_path / "moves.csv", table))
    printed = refusal(*command)
    assert "--migration-scale 1000" in printed and "--layout" not in printed
    assert status(*command, "--migration-scale 1000 --quiet --out", tmp_path / "out") == 0


def test_inputs_that_end_too_soon_are_refused_before_migration_is_fitted(files, refusal):
    command = population(files, migration=INPUTS / "mig_ref.csv")
    assert "is needed for" in refusal(*command, "--migration-ar1 --until 2070")


@pytest.mark.parametrize(
    "given, cause",
    [
        (f"tfr={INPUTS / 'fixed_deccomma.csv'}", "the row is longer than the heading"),
        (f"tfr={INPUTS / 'fixed_typo.csv'}", "the year is not between"),
        (f"tfr={INPUTS / 'lives_ref.csv'}", "It has age, sex, amount"),
        ("tfr:N:2060=1.5", "given for 2060, and the projection covers 2021-2030"),
        ("tfr:2025=1.5", "Say whose tfr"),
        ("tfr:W:2025=1.5", "Unknown population"),
    ],
)
def test_a_bad_what_if_is_refused_before_the_fit(files, refusal, given, cause):
    assert cause in refusal("fertility", files / "past.csv", "--until 2030 --given", Path(given))


def test_a_given_file_follows_the_options_unless_it_plainly_differs(tmp_path):
    file = written(tmp_path / "path.csv", 'year,value\n2030,"12,000"\n')
    for mark, number in {".": 12_000, ",": 12}.items():
        assert what_if([f"migration={file}"], {"decimal": mark}) == {"migration": {2030: number}}
    written(file, "year,tfr\n2030,1.625\n", "utf-8-sig")
    with pytest.warns(InputWarning, match="read without --decimal and --encoding"):
        found = what_if([f"tfr={file}"], {"decimal": ",", "encoding": "cp1250"})
    assert found == {"tfr": {2030: 1.625}}


def test_a_fixed_table_follows_the_encoding(files, tmp_path):
    table = "year;sex;e0\n2020;女;87,5\n2050;女;90\n2020;男;81\n2050;男;85\n"
    command = population(files, mortality=written(tmp_path / "e0.csv", table, "iso2022_jp"))
    bm.read_population(JAPAN)["count"].to_series().to_csv(tmp_path / "base.csv")
    command = [tmp_path / "base.csv" if part == JAPAN else part for part in command]
    assert status(*command, "--quiet --out", tmp_path / "out") == 2
    assert status(*command, "--encoding iso2022_jp --quiet --out", tmp_path / "out") == 0


def test_a_fixed_table_of_migration_is_net_persons(files, tmp_path):
    file = written(tmp_path / "moves.csv", 'year,value\n2020,"10,000"\n2030,"30,000"\n')
    command = population(files, migration=file)
    assert status(*command, "--decimal . --quiet --out", tmp_path / "out") == 0
    inputs = {"mortality": files / "e0.csv", "fertility": files / "tfr.csv", "until": 2025}
    written(file, "year,value\n2020,10000\n2030,30000\n")
    for people in bm.load(tmp_path / "out"), bm.project_population(JAPAN, **inputs, migration=file):
        moves = people.quantity("net_migration").sel(sex="total", year=2023)
        assert moves.item() == pytest.approx(16_000)


@pytest.mark.parametrize(
    "base, cause",
    [
        (INPUTS / "base_nanpop.csv", "line 572: a count is blank"),
        (INPUTS / "base_zero.csv", "no year with a population above 0"),
        (JAPAN, "that of Utopia, and the base that of Japan"),
    ],
)
def test_a_base_that_gives_no_rate_is_refused(refusal, base, cause):
    assert cause in refusal("migration", INPUTS / "mig_ref.csv", "--until 2030 --base", base)


def test_a_base_needs_every_age_but_not_the_name_of_the_migration(tmp_path):
    whole = pd.read_csv(INPUTS / "base_nanpop.csv").fillna(298_944)
    file, moves = tmp_path / "base.csv", INPUTS / "mig_ref.csv"
    expected = 1000 * 33_110 / whole.query("year == 1990")[["female", "male"]].sum(axis=None)
    for table, name in [(whole.drop(columns="country"), None), (whole.assign(country="U"), "U")]:
        table.to_csv(file, index=False)
        rate = read_rates(moves, file, None, {"name": name})["rate"]
        assert rate.sel(year=1990).item() == pytest.approx(expected)
    whole.drop(index=3).to_csv(file, index=False)
    with pytest.raises(bm.InputError, match="an age or a sex is absent"):
        read_rates(moves, file, None, {})
    pd.concat([whole, whole.drop(index=3).assign(country="Erewhon")]).to_csv(file, index=False)
    with pytest.warns(InputWarning, match=r"Erewhon \(1990\)"):
        rate = read_rates(moves, file, None, {})["rate"]
    assert rate.sel(year=1990).item() == pytest.approx(expected)


@pytest.mark.parametrize(
    "command, option",
    [
        ("regions {past} --national {tfr} --until 2030", "--sex female"),
        ("backtest fertility {past} --origins 2019", "--sex female"),
        ("backtest fertility {past} --origins 2019 --model no-change", "--backend pymc"),
        ("backtest mortality {book} --origins 2008", "--locations none.csv"),
        ("fertility {past} --until 2030 --model no-change", "--sampler-draws 10"),
        ("mortality {book} --until 2030 --hierarchy data", "--separately"),
        ("export {tfr} --format csv", "--code 1"),
    ],
)
def test_an_option_without_effect_is_named(files, tmp_path, capsys, monkeypatch, command, option):
    monkeypatch.setattr(bm, "backtest", bm.TVF().fit)
    paths = {"{past}": "past.csv", "{tfr}": "tfr.nc", "{book}": "book.csv"}
    words = [files / paths[word] if word in paths else word for word in command.split()]
    for more in ("", option):
        try:
            assert status(*words, more, "--quiet --force --out", tmp_path) == 0
        except Fitted:
            assert words[0] != "export"
        printed = capsys.readouterr().err
        assert (f"Warning: {option.split()[0]} is ignored" in printed) == bool(more)


def test_regional_populations_name_the_options_that_they_ignore(files, tmp_path, capsys):
    inputs = {"mortality": files / "e0.csv", "fertility": files / "tfr.csv"}
    base = bm.read_population(JAPAN).isel(year=[-1])
    bm.project_population(base, **inputs, until=2022).save(tmp_path / "nation.nc")
    halves = (base / 2).isel(population=[0, 0]).assign_coords(population=["East", "West"])
    halves["count"].to_series().round().to_csv(tmp_path / "regions.csv")
    options = [part for name, path in inputs.items() for part in (f"--{name}", path)]
    command = "regions", tmp_path / "regions.csv", "--national", tmp_path / "nation.nc", *options
    more = "--until 2022 --sex female --target-accept 0.9 --draws 1 --quiet --out"
    assert status(*command, more, tmp_path / "out") == 0
    printed = capsys.readouterr().err
    assert "--sex is ignored" in printed and "--target-accept is ignored" in printed
