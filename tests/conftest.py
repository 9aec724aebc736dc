"""Fixtures that every area of the suite may use. Tests must not change what they return."""

import json
from pathlib import Path

import pytest

import bayessev as bs


@pytest.fixture(scope="session")
def reference():
    """Fits of the NASS CDS data by other software: see reference/README.md."""
    return json.loads((Path(__file__).parent / "reference" / "fits.json").read_text())


@pytest.fixture(scope="session")
def nass():
    return bs.datasets.nass_cds()
