"""What a release saved opens whole, and gives what it gave. See formats/README.md."""

import json
import runpy
import tarfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.models.registry import MODELS

FORMATS = Path(__file__).parent / "formats"
writer = SimpleNamespace(**runpy.run_path(str(FORMATS / "write_release.py")))


def archived():
    for path in sorted(FORMATS.glob("*.tar.xz")):
        with tarfile.open(path) as tar:
            for each in tar:
                yield f"{path.name.split('.')[0]}/{each.name}", tar.extractfile(each).read()


FILES = dict(archived())
FITS, RESULTS = (
    [name.removesuffix(".nc") for name in FILES if f"/{kind}-" in name and name.endswith(".nc")]
    for kind in ("fit", "result")
)


def unpacked(name, folder):
    (folder / "saved.nc").write_bytes(FILES[f"{name}.nc"])
    return folder / "saved.nc", json.loads(FILES[f"{name}.json"])


def assert_whole(opened, record):
    found = writer.contents(opened)
    for name, (sizes, digest) in record["contents"].items():
        expected = digest if isinstance(digest, list) else pytest.approx(digest, rel=1e-9)
        assert found[name] == [sizes, expected], name
    assert list(opened.notes) == record["notes"] and opened.seed == record["seed"]
    assert opened.convergence.rhat == record["rhat"]


def test_every_released_model_has_a_saved_fit():
    saved = {json.loads(FILES[f"{name}.json"])["model"] for name in FITS}
    released = (FORMATS.parents[1] / "interface" / "7a25fa8.txt").read_text()
    names = {name for name, model in MODELS.items() if f"\n{type(model).__name__}: " in released}
    assert saved >= names | {"average", "portfolio", "regional"} and len(RESULTS) >= 3


@pytest.mark.parametrize("name", FITS)
def test_a_released_fit_opens_whole_and_projects_as_it_did(name, tmp_path):
    path, record = unpacked(name, tmp_path)
    # The notes would gain one if the two trajectories in the file came out differently.
    assert_whole(fit := bm.load_fit(path), record)
    assert fit.model.name == record["model"]
    future = writer.future_of(fit)
    assert future.trajectories["year"].data.tolist() == record["years"]
    # Another processor may give other draws, so quantiles need only lie within sampling error.
    found = writer.quantiles(future, writer.LEVELS)
    for quantity in record["lower"]:
        lower, upper = (np.array(record[side][quantity]) for side in ("lower", "upper"))
        assert found[quantity].shape == lower.shape, quantity
        nearest = np.clip(found[quantity], lower, upper)
        np.testing.assert_allclose(found[quantity], nearest, rtol=1e-5, atol=1e-6, err_msg=quantity)


@pytest.mark.parametrize("name", RESULTS)
def test_a_released_result_opens_whole_and_is_reported(name, tmp_path):
    path, record = unpacked(name, tmp_path)
    assert_whole(result := bm.load(path), record)
    assert (result.kind, result.specification) == (record["kind"], record["specification"])
    found = result.summary()[list(record["summary"])]
    table = pd.DataFrame(record["summary"]).astype(found.dtypes)
    pd.testing.assert_frame_equal(found, table, rtol=1e-6)
    bm.write_result(result, tmp_path / "again")
    assert_whole(bm.load(tmp_path / "again"), record)
