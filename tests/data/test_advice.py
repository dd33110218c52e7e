"""Each option that a refusal suggests, taken from the message itself, gives the right number."""

import ast
import re
from pathlib import Path

import pytest

import bayesmort as bm
from bayesmort.cli.options import reading

UN_ROUNDED = "LocID,Time,AgeGrp,PopMale\n" + "".join(f"404,2019,{age},7\n" for age in range(6))
# reader, text, the advice in the refusal, and the first figure then read
CASES = [
    ("population", UN_ROUNDED, "--scale 1", 7),
    ("population", "year,age,population\n2019,0,1.234\n", "--scale 1000", 1234),
    ("population", "year,age,population\n2019,0,1.234\n", "--decimal ,", 1234),
    ("population", "year,age,population\n2019,0,1.234\n", "--scale 1", 1.234),
    ("population", UN_ROUNDED, "--scale 1000", 7000),
    ("mortality", "year,age,rate\n2019,70,0.02\n", "--quantity rate", 0.02),
    ("mortality", "year,age,rate\n2019,70,0.02\n", "--quantity probability", 0.02 / 0.99),
    ("mortality", "year,age,value\n2019,70,0.02\n", "--quantity rate", 0.02),
    (
        "mortality",
        "year,age,indicator,value\n2019,70,Kuolleisuus,0.02\n",
        "--quantity rate",
        0.02,
    ),
    ("mortality", "year,age,mx\n2019,70,20\n", "--scale 0.001", 0.02),
    ("mortality", "year,age,mx\n2019,70,2000\n", "--scale 0.00001", 0.02),
    ("mortality", "year,age,qx\n2019,70,20\n", "--scale 0.001", 0.02 / 0.99),
    ("mortality", "year,age,mx\n2019,90,20\n", "--scale 0.01", 0.2),
    (
        "mortality",
        "year,age,deaths,pop\n2019,70,2,100\n",
        "--column exposure=pop",
        0.02,
    ),
    (
        "mortality",
        "year,age,mx,death rate\n2019,70,0.02,0.5\n",
        "--column rate=mx",
        0.02,
    ),
    ("mortality", "year,ikä,mx\n2019,70,0.02\n", "--column 'age=ikä'", 0.02),
    (
        "mortality",
        "vuosi,age,mx\n2019,70,0.02\n",
        "--column year=vuosi",
        0.02,
    ),
    ("fertility", "Vuosi,tfr\n2019,1.35\n", "--column year=Vuosi", 1.35),
    ("fertility", "year,Luku\n2019,1.35\n", "--column tfr=Luku", 1.35),
    ("table", "year,age,Morts\n2019,0,7\n", "--column deaths=Morts", 7),
    ("asfr", "year,age,asfr\n2019,25,80\n", "--scale 0.001", 0.08),
    ("population", "year,ikä,population\n2019,0,7\n", "--column 'age=ikä'", 7),
    ("population", 'year,age,population\n2019,0,"1,234"\n', "--decimal .", 1234),
    ("population", 'year,age,population\n2019,0,"1,234"\n', "--decimal ,", 1.234),
    (
        "population",
        "year,age,population\n2019,0,7\nThousands are shown\n",
        "--scale 1000",
        7000,
    ),
    ("population", "year,age,population\n2019,0,7\nRounded to thousands\n", "--scale 1", 7),
    (
        "population",
        "name,year,age,population\nÅå\udce9,2019,0,7\n",
        "--encoding latin-1",
        7,
    ),
]


def first_figure(data):
    if "deaths" in data and data["deaths"].notnull().any():
        return (data["deaths"] / data["exposure"]).to_numpy().ravel()[0]
    name = next(name for name in ("rate", "tfr", "asfr", "count", "value") if name in data)
    return data[name].to_numpy().ravel()[0]


@pytest.mark.parametrize("reader, text, advice, value", CASES, ids=[c[2] for c in CASES])
def test_following_the_advice_gives_the_right_number(tmp_path, reader, text, advice, value):
    read, path = getattr(bm, f"read_{reader}"), tmp_path / "t.csv"
    path.write_bytes(text.encode(errors="surrogateescape"))
    with pytest.raises(bm.InputError, match=re.escape(advice) + r"(?!\d)"):
        read(path)
    flag, given = advice.removeprefix("--").split(" ")
    flags = dict.fromkeys(["columns", "quantity", "name", "scale", "decimal", "encoding"])
    given = given.strip("'")
    flags |= (
        {"columns": [given]}
        if flag == "column"
        else {flag: float(given) if flag == "scale" else given}
    )
    assert first_figure(read(path, **reading(**flags))) == pytest.approx(value)


def test_leaving_out_a_wrong_date_gives_the_right_one(tmp_path):
    (path := tmp_path / "t.csv").write_text("year,age,mean population\n2019,0,7\n")
    with pytest.raises(bm.InputError, match="Leave out --date"):
        bm.read_population(path, date="1 January")
    assert bm.read_population(path).attrs["date"] == "mean"


def test_no_refusal_suggests_an_option_in_its_own_words():
    """An option is a `Remedy`, which is tried. These say which option is in the way."""
    named = set()
    for path in (Path(bm.__file__).parent / "data").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Raise):
                named |= set(re.findall(r"--[a-z]+", ast.unparse(node)))
    assert named == {"--date", "--draft", "--layout"}


@pytest.mark.parametrize(
    "reader, text",
    [
        ("asfr", "year,age,asfr\n2019,25,8000\n"),  # too high even per 1,000
        ("population", "year,note,population\n2019,final,7\n"),  # no column holds ages
        ("fertility", "Vuosi,Luku\n2019,1.35\n"),  # one option is not enough
    ],
)
def test_advice_that_would_fail_gives_way_to_a_draft(tmp_path, reader, text):
    (path := tmp_path / "t.csv").write_text(text)
    with pytest.raises(bm.InputError) as refusal:
        getattr(bm, f"read_{reader}")(path)
    assert re.findall("--[a-z]+", str(refusal.value)) == ["--layout", "--draft"]


def test_only_the_options_that_work_are_suggested(tmp_path):
    (path := tmp_path / "t.csv").write_text("year,age,mx\n2019,70,2000\n")
    with pytest.raises(bm.InputError) as refusal:
        bm.read_mortality(path)
    assert re.findall(r"--scale ([\d.]+)", str(refusal.value)) == ["0.0001", "0.00001"]


def test_a_missing_file_gets_no_advice(tmp_path):
    with pytest.raises(bm.InputError, match=r"no such file or folder\.$"):
        bm.read_table(tmp_path / "t.csv")


def test_a_unit_added_to_the_heading_mends_exposures_in_thousands(tmp_path):
    (tmp_path / "t.csv").write_text("year,age,deaths,exposure\n2019,70,200,10\n")
    with pytest.raises(bm.InputError, match=r"add \(thousands\) to their heading"):
        bm.read_mortality(tmp_path / "t.csv")
    (tmp_path / "t.csv").write_text("year,age,deaths,exposure (thousands)\n2019,70,200,10\n")
    assert first_figure(bm.read_mortality(tmp_path / "t.csv")) == 0.02


def test_a_revision_in_the_folders_name_says_where_estimates_end(tmp_path):
    folder = tmp_path / "a" / "b" / "tables"
    folder.mkdir(parents=True)
    (folder / "mxF.txt").write_text(
        "country_code\tname\tage\t2010-2015\t2015-2020\t2020-2025\n404\tKenya\t0\t0.04\t0.03\t0.02\n"
    )
    for read, source in ((bm.read_mortality, folder / "mxF.txt"), (bm.read_wpp, folder)):
        with pytest.raises(bm.InputError, match="name.*such as wpp2019"):
            read(source)
    folder = folder.rename(folder.with_name("wpp2017"))
    for data in (bm.read_mortality(folder / "mxF.txt"), bm.read_wpp(folder).mortality):
        assert data["rate"].to_numpy().ravel().tolist() == [0.04]
