"""`bayesmort get`, against a server on the loopback with invented files."""

import gzip
import itertools
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.cli.get import FILES
from bayesmort.population.world.estimates import Estimates
from bayesmort.storage import download

INDICATORS, POPULATION, FERTILITY, LIFE_TABLE = FILES["wpp2024"]


def un_file(years, starts=(), sexes=(), is_open=True, **figures):
    places = [(900, "World"), (392, "Japan"), (404, "Kenya")]
    spans = [*pd.Series(starts).diff()[1:].astype(int), -1 if is_open else 5]
    ages = list(zip(starts, spans, strict=False)) or [None]
    rows = []
    for (code, name), year, sex, age in itertools.product(places, years, sexes or [None], ages):
        row = {"SortOrder": 1, "LocID": code, "Notes": "", "Location": name, "VarID": 2}
        row |= {"Variant": "Medium", "Time": year} | ({"Sex": sex} if sex else {})
        if age:
            row |= {"MidPeriod": year + 0.5, "AgeGrp": age[0]}
            row |= {"AgeGrpStart": age[0], "AgeGrpSpan": age[1]}
        size = {key: 2 if code == 900 and key.startswith("Pop") else 1 for key in figures}
        rows.append(row | {key: value * size[key] for key, value in figures.items()})
    return gzip.compress(pd.DataFrame(rows).to_csv(index=False).encode("utf-8-sig"))


PAST, ALL = range(2014, 2024), range(2014, 2031)
CONTENTS = {
    INDICATORS: un_file(ALL, TFR=2.0, SRB=105, LExMale=70, LExFemale=75, NetMigrations=-1.5),
    POPULATION: un_file(PAST, range(101), PopMale=1.125, PopFemale=1.25, PopTotal=2.375),
    FERTILITY: un_file(ALL, range(10, 55, 5), is_open=False, ASFR=400 / 9, PASFR=100 / 9),
    LIFE_TABLE: un_file(PAST, [0, 1, *range(5, 101, 5)], ["Male", "Female", "Total"], mx=0.014),
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        site, name = self.server, self.path.rpartition("/")[2]
        start = int(self.headers.get("Range", "bytes=0-")[6:-1])
        site.asked.append((name, start))
        if name not in site.files:
            return self.send_error(404)
        content, start = site.files[name], start * site.resumes
        if start >= len(content):
            return self.send_error(416)
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(content) - start))
        self.end_headers()
        self.wfile.write(content[start:][: site.breaks_after.get(name)])

    def log_message(self, *_):
        pass


@pytest.fixture
def site(tmp_path, monkeypatch):
    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.files, server.asked, server.breaks_after, server.resumes = dict(CONTENTS), [], {}, True
    server.address = f"http://127.0.0.1:{server.server_port}/files"
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "_SECONDS_BEFORE_EACH_TRY", (0, 0, 0))
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def get(site, out, name="wpp2024"):
    with pytest.raises(SystemExit) as stop:
        main(["get", name, "--out", str(out), "--mirror", site.address])
    return stop.value.code


def held(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*")}


def test_the_files_serve_read_wpp_and_are_downloaded_once(site, tmp_path, capsys):
    assert get(site, tmp_path / "a") == get(site, tmp_path / "b") == 0
    assert POPULATION in capsys.readouterr().err  # progress
    assert site.asked == [(name, 0) for name in CONTENTS]
    assert held(tmp_path / "a") == held(tmp_path / "b") == CONTENTS
    wpp = bm.read_wpp(tmp_path / "b")
    assert (wpp.revision, wpp.period, len(wpp.parts)) == (2024, 1, 6)
    kenya = {"population": "Kenya", "year": 2023}
    assert wpp.population["count"].sel(kenya).sum() == 101 * 2375
    assert (wpp.asfr["asfr"].sel(kenya) * 5).sum() == pytest.approx(2)
    assert wpp.migration["count"].sel(kenya) == -1500 and wpp.fertility["year"][-1] == 2023
    assert (wpp.mortality["rate"].sel(kenya) == 0.014).all()
    assert Estimates.of(wpp).parts["population"]["year"][-1] == 2023


@pytest.mark.parametrize("resumes", [True, False])
def test_an_interrupted_download_is_resumed_by_the_next_run(site, tmp_path, capsys, resumes):
    site.breaks_after[POPULATION] = 1000
    assert get(site, tmp_path / "a") == 1
    assert "again to resume" in capsys.readouterr().err
    assert list(held(tmp_path / "a")) == [INDICATORS]
    site.breaks_after, site.resumes = {}, resumes
    assert get(site, tmp_path / "a") == 0
    assert [start for name, start in site.asked if name == POPULATION] == [0, 1000, 2000, 3000]
    assert held(tmp_path / "a") == CONTENTS


@pytest.mark.parametrize("years", [range(2020, 2024), range(1990, 2024)])
def test_a_file_that_changed_between_two_parts_is_downloaded_anew(site, tmp_path, years):
    site.breaks_after[POPULATION] = len(CONTENTS[POPULATION]) // 4
    assert get(site, tmp_path / "a") == 1
    site.breaks_after, site.files[POPULATION] = {}, un_file(years, range(101), PopMale=3.125)
    assert get(site, tmp_path / "a") == 0
    assert held(tmp_path / "a") == site.files


def test_refusals(site, tmp_path, capsys):
    assert get(site, tmp_path / "a", "wpp2042") == 2
    assert "wpp2024" in capsys.readouterr().err and not site.asked
    site.files[INDICATORS] = b"<html>Please sign in</html>"
    assert get(site, tmp_path / "a") == 1
    assert "not a whole gzip file" in capsys.readouterr().err
    del site.files[INDICATORS]
    assert get(site, tmp_path / "a") == 1
    assert "There is no file at" in capsys.readouterr().err and not held(tmp_path / "a")
