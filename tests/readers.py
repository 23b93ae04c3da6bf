"""Fixtures for the tests that read files."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import vfec_cvx as vf
from vfec_cvx.scenario.loading import paper_spec


@pytest.fixture(autouse=True)
def strict_folder(tmp_path, monkeypatch):
    """An empty folder, in which a warning that a test does not expect is an error."""
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(action="error", category=UserWarning):
        yield


def _saved(source, name):
    if not isinstance(source, str | bytes):
        return source
    Path(name).write_bytes(source.encode() if isinstance(source, str) else source)
    return name


@pytest.fixture
def minutes():
    """The sorted stays in some records, each rounded up to a whole minute."""

    def read(source, **options):
        types = vf.fleet_from_stays(
            _saved(source, "stays.csv"), step="1 min", types=3000, vehicles=1, **options
        )
        return np.repeat(
            np.arange(1, 3001), (types.count * types.used).round().astype(int)
        ).tolist()

    return read


@pytest.fixture
def users():
    """The users in a table, with more keys of the [users] section."""

    def read(source, **keys):
        section = {"table": _saved(source, "tasks.csv"), **keys}
        return vf.Scenario.from_dict(paper_spec() | {"users": section}).users

    return read
