"""Progress shows on standard error, and only for work that takes a while."""

import sys
from itertools import count

import tqdm

import vfec_cvx as vf


def test_long_work_shows_a_bar_that_vanishes(capsys, monkeypatch):
    monkeypatch.setattr(tqdm.std, "time", count(step=10).__next__)  # every step takes long
    assert vf.Model(vf.paper_scenario(3)).solve().converged
    out, err = capsys.readouterr()
    *drawings, last, rest = err.split("\r")
    assert (out, last.strip(), rest) == ("", "", "")
    assert any("gap" in drawing and "|" in drawing for drawing in drawings)
    vf.Model(vf.paper_scenario(3)).solve(progress=False)
    assert capsys.readouterr() == ("", "")


def test_short_work_shows_nothing(capsys, monkeypatch):
    monkeypatch.setattr(tqdm.std, "time", lambda: 0.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert vf.Model(vf.paper_scenario(3)).solve().converged
    assert capsys.readouterr() == ("", "")
