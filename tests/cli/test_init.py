from dataclasses import replace
from pathlib import Path

import vfec_cvx as vf


def test_the_starter_file_is_the_papers_scenario(vfec):
    assert vfec("init").status == 0
    assert replace(vf.load("scenario.toml"), name="paper") == vf.paper_scenario()


def test_bad_names_write_nothing(vfec):
    assert [vfec("init", name).status for name in ("s.json", "absent/s.toml", ".")] == [2, 2, 2]
    assert list(Path().iterdir()) == []
