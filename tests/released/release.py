"""The files that a release writes, which every later one must open.

Each folder here comes from the commit that it is named after, and is never written again. To add a
release, run this file in a new folder, with that commit first on PYTHONPATH.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import vfec_cvx as vf

PRINTED = {
    "solve-exact.json": "solve lot.toml --json",
    "solve-cvxpy.json": "solve lot.toml --json --method cvxpy",
    "solve-paper.json": "solve lot.toml --json --method paper",
    "solve-starter.json": "solve starter.toml --json",
    "validate.json": "validate lot.json --json",
    "fleet.json": "fleet stays.csv --json",
}
SWEEPS = {
    "sweep-paper.csv": "sweep --vary users.n=5,8 --seeds 2 --method exact,paper,cloud",
    "sweep-toml.csv": "sweep lot.toml --vary fleet.vehicles=10,40 --seeds 2",
    "sweep-json.csv": "sweep lot.json --vary server.capacity=2:8:2",
    "sweep-extend.csv": "sweep lot.toml --extend price_cap.py --vary extend.cap=25,30",
    "sweep-ruled.csv": "sweep lot.toml --extend rules.py --vary server.capacity=4,8",
    "sweep-benchmarks.csv": "sweep lot.toml --vary users.alpha=0.5,1 --method exact,social-optimum",
}
SAVED = {
    "saved-exact.json": "solve lot.toml",
    "saved-ruled.json": "solve lot.toml --extend rules.py",
    "saved-report.json": "validate lot.toml --extend rules.py",
    "saved-plan.json": "slots lot.toml --vary users.n=3,5",
}
MODELS = ("saved-menu.json", "saved-verdicts.json", "saved-per-user.json", "saved-no-fleet.json")
INPUTS = ("lot.toml", "stays.csv", "price_cap.py", "rules.py")


def _models():
    """The results that no command writes, in the order of `MODELS`."""
    problem = vf.Screening([6, 5, 4])
    problem.add_term("work", lambda x: -(x**2), weight=[3, 2, 1])
    problem.add_term("pay", lambda x: x)
    problem.maximize(lambda v: v.count @ (4 * v.work**0.5 - v.pay))
    yield from (problem.solve(), vf.validate(problem))
    spec = vf.load("lot.toml").to_dict()
    for sections in (("users", "server", "fleet"), ("users", "server")):
        model = vf.Model(vf.Scenario.from_dict({name: spec[name] for name in sections}))
        model.server.pricing = "per-user"
        yield model.solve()


def _vfec(command):
    arguments = [sys.executable, "-m", "vfec_cvx", *command.split()]
    return subprocess.run(arguments, check=True, capture_output=True, text=True).stdout


if __name__ == "__main__":
    for name in INPUTS:
        shutil.copy(Path(__file__).with_name(name), name)
    _vfec("init starter.toml")
    Path("lot.json").write_text(json.dumps(vf.load("lot.toml").to_dict()) + "\n")
    for name, command in PRINTED.items():
        Path(name).write_text(json.dumps(json.loads(_vfec(command))) + "\n")
    for name, command in SAVED.items():
        _vfec(f"{command} --save {name}")
    vf.respond(vf.load("lot.toml"), 10.0).save("saved-reply.json")
    for name, result in zip(MODELS, _models(), strict=True):
        result.save(name)
    for name, command in SWEEPS.items():
        _vfec(f"{command} --out {name}")
        lines = Path(name).read_bytes().splitlines(keepends=True)
        half = (len(lines) + 1) // 2
        Path(name).write_bytes(b"".join(lines[:half]) + lines[half][:20])  # cut off in mid-row
    for name in INPUTS:
        Path(name).unlink()
