"""Synthetic copies of publishers' layouts, read with no options, against the values put in them."""

from pathlib import Path

import pytest

from support import assert_expected, expected_rows

EXPECTED = expected_rows(Path(__file__).parent / "layouts")


@pytest.mark.parametrize("case", EXPECTED, ids=lambda case: f"{case.Index}-{case.file}")
def test_expected(case):
    assert_expected(case)
