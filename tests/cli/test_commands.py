import re
import runpy
import subprocess
import sys

import pandas as pd
import pytest

import bayesmort as bm
from support import BRIEF_TOML, ROOT, e0_world, status, synthetic_frame, write_hmd

SUMMARY = "population,sex,quantity,age,year,median,lower80,upper80,lower95,upper95"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_hmd(tmp_path_factory.mktemp("Japan"), synthetic_frame("Japan"))


@pytest.fixture
def brief(tmp_path):
    (tmp_path / "brief.toml").write_text(BRIEF_TOML)
    return tmp_path / "brief.toml"


@pytest.mark.slow
def test_japanese_women_converge_and_hold_what_was_later_observed(data_folder, tmp_path, capsys):
    options = "--sex female --years 1970:2010 --until 2060 --seed 1 --out"
    assert status("mortality", data_folder / "jmd", options, tmp_path) == 0
    assert "Converged: R-hat" in capsys.readouterr().out
    row = pd.read_csv(tmp_path / "summary.csv").query("quantity == 'e0' and year == 2019").iloc[0]
    assert row["lower95"] < 87.44 < row["upper95"]


def test_an_unconverged_run_is_written_with_status_3_and_not_overwritten(
    folder, brief, tmp_path, capsys
):
    options = "--until 2020 --draws 20 --quiet --out"
    command = ["mortality", folder, "--spec", brief, options, tmp_path / "out"]
    assert status(*command) == 3
    printed = capsys.readouterr()
    assert printed.out == "" and "NOT CONVERGED" in printed.err
    assert "NOT CONVERGED" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    summary = (tmp_path / "out/summary.csv").read_text()
    assert summary.startswith(SUMMARY + "\nJapan,female,e0,,2010,")
    assert status(*command) == 2 and "--force" in capsys.readouterr().err
    assert (tmp_path / "out/summary.csv").read_text() == summary
    assert status(*command, "--force", "--seed", bm.load(tmp_path / "out").seed) == 3
    assert (tmp_path / "out/summary.csv").read_text() == summary


@pytest.mark.slow
def test_a_saved_fit_is_projected_further_with_the_same_start(folder, brief, tmp_path, capsys):
    first, second = tmp_path / "first", tmp_path / "second"
    options = "--model lc --sampler-draws 40 --target-accept 0.93 --until 2020 --draws 20 --out"
    assert status("mortality", folder, "--spec", brief, options, first) == 3
    assert "--sampler-draws" in capsys.readouterr().out
    sampler = bm.load_fit(first).model.sampler
    assert (sampler.draws, sampler.target_accept, sampler.chains) == (40, 0.93, 2)
    assert status("project", first, "--until 2030 --draws 20 --out", second) == 3
    longer = bm.load(second).trajectories
    assert longer["year"][-1] == 2030
    assert longer.sel(year=slice(2020)).equals(bm.load(first).trajectories)
    assert status("project", second, "--until 2040 --draws 5 --force --out", second) == 3
    assert (second / "fit.nc").read_bytes() == (first / "fit.nc").read_bytes()
    assert status("project", folder, "--until 2030 --out", tmp_path / "none") == 2
    assert "fit.nc: no such file" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options, cause",
    [
        (["--backend", "nutpy"], "Did you mean 'nutpie'"),
        (["nowhere"], "no such file"),
        (["--until", 2000], "not after the last year"),
        (["--years", "2005:"], "Too few years"),
        (["--years", "2010:1990"], "earlier first"),
        (["--sex", "total"], "no sex total"),
        (["--sex", "femal"], "Did you mean 'female'"),
        (["--model", "lcc"], "Did you mean 'lc'"),
        (["--population", "Peru"], "Valid: Japan"),
        (["--ages", "55:89"], "--ages does not apply"),
        (["--draws", 10**7], "between 1 and"),
        (["--spec", "nowhere.toml"], "No such file"),
    ],
)
def test_bad_input_is_one_line_and_status_2_before_any_sampling(
    folder, tmp_path, capsys, monkeypatch, options, cause
):
    monkeypatch.setattr("bayesmort.inference.sampler.run.sample_until_converged", None)
    assert status("mortality", folder, "--until", 2030, "--out", tmp_path / "out", *options) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and not (tmp_path / "out").exists()


@pytest.mark.slow
def test_from_files_to_a_population_and_an_export(folder, world_projection, tmp_path):
    bundled = ROOT / "bayesmort/data/bundled"
    world_projection.save(tmp_path / "world.nc")
    world_projection.history.sel(population=["Japan"]).to_dataframe().to_csv(tmp_path / "tfr.csv")
    common = "--until 2040 --draws 50 --seed 1 --quiet --out"
    assert status("mortality", folder, "--model lc", common, tmp_path / "m") == 0
    # The hierarchy is a brief fit, so all that rests on it has status 3.
    inputs = [tmp_path / "tfr.csv", "--hierarchy", tmp_path / "world.nc"]
    assert status("fertility", *inputs, common, tmp_path / "f") == 3
    inputs = ["--mortality", tmp_path / "m", "--fertility", tmp_path / "f"]
    inputs += ["--base", bundled / "japan_population.csv", "--asfr", bundled / "japan_asfr.csv"]
    assert status("population", *inputs, common, tmp_path / "p") == 3
    total = pd.read_csv(tmp_path / "p/summary.csv").query(
        "quantity == 'population' and sex == 'total' and age.isna()"
    )
    assert total["year"].tolist() == list(range(2020, 2041))
    assert total["median"].iloc[0] == pytest.approx(126e6, rel=0.01)
    assert status("export", tmp_path / "m", tmp_path / "f", "--out", tmp_path / "e") == 0
    assert {path.name for path in (tmp_path / "e").glob("*.csv")} == {
        "tfr.csv",
        "e0F.csv",
        "e0M.csv",
    }


@pytest.mark.slow
def test_backtest_and_analyze(folder, tmp_path):
    options = "--origins 2001,2004 --model lc --model hs --draws 50 --out"
    assert status("backtest mortality", folder, options, tmp_path / "b") == 0
    scores = pd.read_csv(tmp_path / "b/scores.csv")
    assert ",".join(scores) == "model,quantity,n,coverage80,coverage95,crps,mae,bias,width80"
    assert scores["quantity"].tolist() == ["e0", "e65", "log_rate", "e65", "log_rate"]
    assert status("analyze", folder, "--sex", "female", "--out", tmp_path / "a") == 0
    assert (
        (tmp_path / "a/rectangularization.csv")
        .read_text()
        .startswith("population,sex,year,FR,FD,SC,QP,PI,IQR\nJapan,female,1990,")
    )


@pytest.mark.parametrize(
    "arguments, unwanted", [(["--help"], "numpy"), (["inspect", "Deaths_1x1.txt"], "pymc")]
)
def test_quick_commands_do_not_import_the_heavy_libraries(folder, arguments, unwanted):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bayesmort", *arguments],
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and f" {unwanted}\n" not in done.stderr
    assert ("1990-2009" if "inspect" in arguments else "backtest") in done.stdout


@pytest.mark.slow
def test_the_demo_works_anywhere(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert status("demo") == 0
    assert re.search(
        "median e0.* male +2098.*median tfr.*median population", capsys.readouterr().out, re.DOTALL
    )
    assert {"e0.png", "summary.csv", "report.html", "population_report.html"} <= {
        path.name for path in (tmp_path / "demo").iterdir()
    }
    assert sum(path.stat().st_size for path in (tmp_path / "demo").iterdir()) < 30e6
    page = (tmp_path / "demo/index.html").read_text(encoding="utf-8")
    links = re.findall('<a href="(.*?)"', page)
    assert len(links) == 4 and all((tmp_path / "demo" / link).exists() for link in links)
    assert {"k", "S", "g"} <= set(bm.load("demo").trajectories)


@pytest.mark.slow
def test_shipped_parameters_and_stored_results_need_no_pymc(tmp_path):
    code = (
        "import sys, bayesmort as bm; "
        "bm.write_result(bm.project_world(countries='Peru', until=2030, draws=20), 'peru'); "
        "bm.load('peru')._repr_html_(); "
        "assert not {'pymc', 'pytensor', 'nutpie'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    "script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem
)
@pytest.mark.slow
def test_each_example_runs(script, request, tmp_path, monkeypatch, capsys):
    needs_data = "sys.argv" in script.read_text()
    monkeypatch.setattr(
        sys,
        "argv",
        [str(script), str(request.getfixturevalue("data_folder")) if needs_data else ""],
    )
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"\d\.\d", printed) and "NOT CONVERGED" not in printed


@pytest.mark.slow
def test_life_expectancy_alone_chooses_its_model_and_says_so(tmp_path, capsys):
    source = tmp_path / "e0.csv"
    e0_world(6).to_dataframe().rename_axis(["country", "sex", "year"]).to_csv(source)
    assert status("mortality", source, "--until 2050 --draws 50 --out", tmp_path / "a") == 0
    assert "the model 'e0' was chosen" in capsys.readouterr().out
    assert "Find a population" in (tmp_path / "a" / "report.html").read_text(encoding="utf-8")
    assert status("backtest mortality", source, "--origins 2000 --out", tmp_path / "b") == 0
    assert "the model 'e0' was chosen" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "b" / "scores.csv")["n"].tolist() == [6 * 2 * 4]
    options = "--model e0-un --until 2050 --draws 50 --years 1960: --out"
    assert status("mortality", source, "--population Land01", options, tmp_path / "c") == 0
    summary = pd.read_csv(tmp_path / "c" / "summary.csv")
    assert set(summary["quantity"]) == {"e0", "e65", "rate"}
