import csv
import io
from pathlib import Path

import pytest

from vfec_cvx import ScenarioError
from vfec_cvx.files.write.files import as_typed, csv_text, write_file


@pytest.mark.parametrize(
    ("cell", "written"),
    [
        *((text, f"'{text}") for text in ("=1+1", "+1", "-1", "@A1", " =1", "\tx", "＝1")),
        ("a;=1+1", "a;'=1+1"),
        ("a-b, c=d", "a-b, c=d"),
        (-1.5, "-1.5"),
    ],
)
def test_text_cannot_become_a_formula(cell, written):
    assert list(csv.reader(io.StringIO(csv_text([[cell]])))) == [[written]]
    assert as_typed(written) == str(cell)


def test_a_file_is_replaced_whole_and_keeps_its_permissions(tmp_path):
    path = tmp_path / "out.txt"
    path.write_text("old")
    path.chmod(0o600)
    mode = path.stat().st_mode
    write_file(path, "née")
    assert (path.read_bytes(), path.stat().st_mode) == ("née".encode(), mode)
    assert list(tmp_path.iterdir()) == [path]


def test_a_failure_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(path, _):
        path.touch()
        raise OSError(28, "No space left on device")

    path = tmp_path / "out.txt"
    path.write_text("old")
    monkeypatch.setattr(Path, "write_bytes", full_disk)
    with pytest.raises(ScenarioError, match="No space left"):
        write_file(path, "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", [".", "absent/out.txt", "x" * 5000], ids=lambda name: name[:10])
def test_a_path_that_cannot_be_written(name, tmp_path):
    with pytest.raises(ScenarioError, match="Cannot write"):
        write_file(tmp_path / name, "text")
