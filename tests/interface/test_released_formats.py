"""Certificates as each release wrote them. They are never regenerated."""

from pathlib import Path

import pytest

from itocheck.certificates import check_certificate

RELEASED = sorted((Path(__file__).parents[1] / "released").glob("*/*.json"))


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_certificate_still_holds(path):
    assert check_certificate(path.read_bytes()).startswith(f"{path.stem} is ")
