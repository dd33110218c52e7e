import errno
import subprocess
import sys
from pathlib import Path

import h5netcdf
import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.runtime import limits
from bayesmort.storage.atomic import result_folder
from bayesmort.storage.netcdf import FIT, FORMAT_VERSION
from support import fertility_projection

FORMATS = Path(__file__).parent / "formats"


def contents(folder):
    return {
        path.name: path.read_bytes() for path in folder.iterdir() if not path.name.startswith(".")
    }


def test_a_round_trip_loses_nothing(tvf_projection, world_projection, tmp_path):
    for projection in (tvf_projection, world_projection):
        projection.save(tmp_path / "p.nc", force=True)
        loaded = bm.load(tmp_path / "p.nc")
        for name, value in vars(projection).items():
            if isinstance(value, xr.Dataset):
                xr.testing.assert_equal(getattr(loaded, name), value)
            else:
                assert getattr(loaded, name) == value
    with pytest.raises(bm.InputError, match="force=True"):
        tvf_projection.save(tmp_path / "p.nc")


@pytest.mark.parametrize(
    "kind, quantity", [("mortality", "e0"), ("fertility", "tfr"), ("population", "total")]
)
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_file_of_each_format_version_opens_whole(version, kind, quantity, tmp_path):
    projection = bm.load(FORMATS / f"v{version}_{kind}.nc")
    assert projection.kind == kind and projection.history.data_vars and projection.details.data_vars
    bm.write_result(projection, tmp_path)
    stored = (FORMATS / f"v{version}_{kind}.txt").read_text().split()
    np.testing.assert_allclose(projection.summary(quantity)["median"], np.array(stored, float))


def test_a_stored_life_expectancy_still_gives_the_rates_that_it_gave():
    table = bm.load(FORMATS / "v1_life_expectancy.nc").summary("rate", ages=[0, 30, 60, 90])
    stored = np.loadtxt(FORMATS / "v1_life_expectancy.txt")
    np.testing.assert_allclose(table["median"], stored, rtol=1e-3)


@pytest.mark.filterwarnings("error::bayesmort.errors.NotReproducedWarning")
@pytest.mark.parametrize("version", range(1, FIT.version + 1))
def test_a_fit_of_each_format_version_opens_and_projects(version):
    fit = bm.load_fit(FORMATS / f"v{version}_fit.nc")
    stored = np.array((FORMATS / f"v{version}_fit.txt").read_text().split(), float)
    np.testing.assert_allclose(fit.posterior["k"].median(["chain", "draw"]).squeeze(), stored)
    assert fit.model.ages == (60, 70) and np.isfinite(fit.project(2020, 5).quantity("k")).all()


def test_a_newer_format_is_refused(tmp_path):
    fertility_projection(1.5, [2020]).save(tmp_path / "p.nc")
    with h5netcdf.File(tmp_path / "p.nc", "a") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(bm.InputError, match="newer.*Upgrade"):
        bm.load(tmp_path / "p.nc")


def test_damage_is_refused_and_never_read_as_numbers(tmp_path):
    projection = fertility_projection(
        np.random.default_rng(0).uniform(1, 2, (200, 20)), range(2020, 2040)
    )
    projection.save(tmp_path / "p.nc")
    content = (tmp_path / "p.nc").read_bytes()
    figure = content.index(projection.trajectories["tfr"][0, 100].to_numpy().tobytes())
    changed = content[:figure] + bytes([content[figure] ^ 1]) + content[figure + 1 :]
    for damaged in (
        b"",
        b"a,b\n",
        content[: len(content) // 2],
        changed,
        content.replace(b"Utopia", b"Utopib"),
    ):
        (tmp_path / "d.nc").write_bytes(damaged)
        with pytest.raises(bm.InputError, match="damaged"):
            bm.load(tmp_path / "d.nc")


WRITER = """
import os, signal, sys
import bayesmort as bm
import bayesmort.output.results, bayesmort.storage.netcdf
owner, name, calls = sys.modules[sys.argv[2]], sys.argv[3], int(sys.argv[4])
original = getattr(owner, name)
def dying(*args, **kwargs):
    global calls
    if not (calls := calls - 1):
        os.kill(os.getpid(), signal.SIGKILL)
    return original(*args, **kwargs)
new = bm.load(sys.argv[1]).sel(draw=[1])
setattr(owner, name, dying)
bm.write_result(new, sys.argv[1], force=True)
"""


@pytest.mark.parametrize(
    "where, survivor",
    [
        ("bayesmort.storage.netcdf _write_group 2", "old"),
        ("bayesmort.output.results write_csv 2", "old"),
        ("os replace 4", "new"),
    ],
)
@pytest.mark.slow
def test_a_killed_run_leaves_one_whole_result(tmp_path, where, survivor):
    bm.write_result(fertility_projection([[1.0], [2.0]], [2020], past={2019: 1.5}), tmp_path)
    before = contents(tmp_path)
    assert subprocess.run([sys.executable, "-c", WRITER, tmp_path, *where.split()]).returncode == -9
    assert bm.load(tmp_path).summary()["median"].item() == {"old": 1.5, "new": 2.0}[survivor]
    after = contents(tmp_path)
    assert set(after) == set(before) and all(
        (after[name] == before[name]) == (survivor == "old") for name in before
    )


@pytest.mark.parametrize(
    "error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")]
)
def test_an_interrupt_or_a_full_disk_leaves_the_old_result(tmp_path, error):
    with result_folder(tmp_path, False) as staging:
        (staging / "summary.csv").write_text("old")
    with pytest.raises(type(error)), result_folder(tmp_path, True) as staging:
        (staging / "summary.csv").write_text("ne")
        raise error
    assert contents(tmp_path) == {"summary.csv": b"old"} and len(list(tmp_path.iterdir())) == 2


def test_force_replaces_only_our_own_files(tmp_path):
    with result_folder(tmp_path, False) as staging:
        (staging / "scores.csv").write_text("ours")
    (tmp_path / "thesis.tex").write_text("mine")
    (tmp_path / "summary.csv").write_text("mine too")
    with result_folder(tmp_path, True) as staging:
        (staging / "summary.csv").write_text("new")
    assert contents(tmp_path) == {
        "thesis.tex": b"mine",
        "summary.csv.1.bak": b"mine too",
        "summary.csv": b"new",
    }


def test_work_that_cannot_fit_is_refused_with_the_figure_and_the_remedy(tvf_fit, monkeypatch):
    monkeypatch.setattr(
        limits.psutil, "virtual_memory", lambda: type("Memory", (), {"available": 1e8})
    )
    with pytest.raises(
        bm.InputError, match=r"needs about 0.7 GB of memory and 0.1 GB is free. Ask for fewer"
    ):
        tvf_fit.project(2300)
