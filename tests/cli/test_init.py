from dataclasses import replace
from pathlib import Path

import vfec_cvx as vf


def test_the_starter_file_is_the_papers_scenario(vfec):
    assert vfec("init").status == 0
    assert replace(vf.load("scenario.toml"), name="paper") == vf.paper_scenario()


def test_a_file_is_replaced_only_by_force(vfec):
    Path("mine.toml").write_text("work")
    run = vfec("init", "mine.toml")
    assert (run.status, Path("mine.toml").read_text()) == (2, "work")
    assert "--force" in run.err
    assert vfec("init", "mine.toml", "--force").status == 0
    assert vf.load("mine.toml").users.n == 100


def test_bad_names_write_nothing(vfec):
    assert [vfec("init", name).status for name in ("s.json", "absent/s.toml", ".")] == [2, 2, 2]
    assert list(Path().iterdir()) == []
