"""Homes that cannot be written to, forked children, and threads that share one BLAS."""

import os
import subprocess
import sys
import threading

import numba
import pytest
import threadpoolctl

from bayesmort.runtime.caches import cached
from bayesmort.runtime.parallel import serial_algebra
from support import ROOT

pytestmark = pytest.mark.slow

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and a Unix home")


@posix
def test_code_compiles_and_pymc_imports_where_nothing_can_be_written(tmp_path):
    # A file where a folder is wanted stops even root.
    (tmp_path / "home").touch()
    (tmp_path / "__pycache__").touch()
    (tmp_path / "temporary").mkdir()
    (tmp_path / "program.py").write_text(
        "from bayesmort.inference.accelerators.kernels import compiled\n"
        "import bayesmort.inference.sampler, arviz\n"
        "@compiled\n"
        "def twice(x):\n"
        "    return 2 * x\n"
        "assert twice(2) == 4\n"
    )
    ours = {"HOME": tmp_path / "home", "TMPDIR": tmp_path / "temporary", "PYTHONPATH": ROOT}
    kept = {
        name: value for name, value in os.environ.items() if name in ("PATH", "LD_LIBRARY_PATH")
    }
    subprocess.run([sys.executable, tmp_path / "program.py"], env=kept | ours, check=True)
    assert list((tmp_path / "temporary").glob("bayesmort-cache-*/numba/**/*twice*"))


def test_code_compiles_even_if_numba_has_no_cache_for_it():
    scope = {}
    exec("def twice(x): return 2 * x", scope)
    assert cached(numba.njit)(scope["twice"])(2) == 4


@posix
def test_a_forked_child_projects_after_its_parent_has():
    program = """
import os, numpy as np
from bayesmort.demography.engine import run_tvf
a, path = np.linspace(-9, 0, 151), np.tile([[0, 100, 0], [-1, 100.1, 0.0]], (200, 1, 1))
expected = run_tvf(a, np.full(151, 0.01), path)[0]
if not (child := os.fork()):
    os._exit(not np.array_equal(run_tvf(a, np.full(151, 0.01), path)[0], expected))
assert os.waitpid(child, 0)[1] == 0
"""
    subprocess.run([sys.executable, "-c", program], check=True, cwd=ROOT)


def test_the_blas_limit_lasts_until_the_last_thread_is_done():
    def threads():
        pools = threadpoolctl.threadpool_info()
        return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}

    inside, leave = threading.Event(), threading.Event()

    def earlier_job():
        with serial_algebra():
            inside.set()
            leave.wait()

    with threadpoolctl.threadpool_limits(2, user_api="blas"):
        before, other = threads(), threading.Thread(target=earlier_job)
        other.start()
        inside.wait()
        with serial_algebra():
            leave.set()
            other.join()
            assert threads() <= {1}
        assert threads() == before
