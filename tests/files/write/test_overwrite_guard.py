"""No output of a command replaces one of its inputs."""

import json
import os
from pathlib import Path

import pytest
import tomli_w

import vfec_cvx as vf
from vfec_cvx.scenario.loading import paper_spec

HARDWARE = {"capacity": 1, "energy_price": 60, "capacitance": 0.01}
LINKED = {"users": {"table": "tasks.csv"}, "fleet": {"records": "stays.csv", **HARDWARE}}
FILES = {
    "lot.toml": tomli_w.dumps(paper_spec() | LINKED),
    "tasks.csv": "cycles,data,rate,local_freq,deadline\n2,5,50,1,1\n",
    "stays.csv": "stay (min)\n30\n90\n",
    "signed.json": json.dumps({"freq": [0.1] * 10, "rent": [1] * 10}),
    "cap.txt": "24",
    "rules.py": "def extend(model):\n    float(open('cap.txt').read())\n",
    "claims.py": "import vfec_cvx as vf\n@vf.claim\ndef mine(scenario): return False\n",
}


@pytest.fixture(autouse=True)
def files(vfec, monkeypatch):
    """The inputs, which must be as they were afterwards. A refusal comes before any work."""
    for name, text in FILES.items():
        Path(name).write_text(text)
        os.utime(name, (1e9, 1e9))  # old enough for the readers to remember it
    for work in ("solve", "validate", "search"):
        monkeypatch.setattr(vf, work, None)
    monkeypatch.setattr(vf.Model, "solve", None)
    yield
    assert {name: Path(name).read_text() for name in FILES} == FILES


@pytest.mark.parametrize(
    "command",
    [
        "solve lot.toml --users-csv tasks.csv",
        "solve lot.toml --users-csv stays.csv",
        "solve lot.toml --users-csv ./lot.toml",
        "solve lot.toml --contract signed.json --users-csv signed.json",
        "solve lot.toml --extend rules.py --users-csv rules.py",
        "solve lot.toml --extend rules.py --users-csv cap.txt",
        "validate lot.toml --report lot.toml",
        "validate lot.toml --csv stays.csv",
        "validate lot.toml --claims claims.py --csv claims.py",
        "search mine --claims claims.py --out claims.py",
        "solve lot.toml --save lot.toml",
        "validate lot.toml --solution rules.py --latex rules.py",
        "slots lot.toml --out tasks.csv",
        "show tasks.csv --latex tasks.csv",
        "fleet stays.csv --out stays.csv --force",
        "sweep lot.toml --vary server.capacity=1,2 --out tasks.csv",
    ],
)
def test_an_input_is_refused_as_an_output(command, vfec):
    vf.load("lot.toml")
    run = vfec(*command.split())
    assert (run.status, run.out) == (2, "")
    assert "Cannot write" in run.err
    assert "an input" in run.err


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize(
    ("command", "output"),
    [
        ("solve lot.toml --plot out.png", "out.png"),
        ("sweep lot.toml --vary server.capacity=1,2 --plot out.png", "out.png"),
        ("figures lot.toml --out .", "convergence.csv"),
    ],
)
def test_so_is_a_link_to_one(command, output, link, vfec):
    link("tasks.csv", output)
    run = vfec(*command.split())
    assert run.status == 2
    assert "tasks.csv, an input" in run.err


def test_two_outputs_do_not_share_a_file(vfec):
    run = vfec("validate", "--report", "out", "--csv", Path("out").absolute())
    assert (run.status, Path("out").exists()) == (2, False)
    assert "another output" in run.err


def test_a_command_does_not_bind_the_next(vfec):
    Path("more.csv").write_text(FILES["stays.csv"])
    assert vfec("fleet", "more.csv").status == 0
    assert vfec("fleet", "stays.csv", "--out", "more.csv", "--force").status == 0
    assert "[fleet]" in Path("more.csv").read_text()
