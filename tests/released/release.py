"""What a release promises: its public interface, and the files that its commands write.

Each folder here comes from the commit that it is named after, and is never written again. To add a
release, run this file in a new folder, with that commit first on PYTHONPATH.
"""

import inspect
import json
import shutil
import subprocess
import sys
from pathlib import Path

import typer

import vfec_cvx as vf
from vfec_cvx.cli import app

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


def interface():
    """One line for each public name, attribute, argument, default, command and flag."""
    lines = set()
    for name in vf.__all__:
        lines |= {name, *_arguments(name, getattr(vf, name))}
    for name, thing in _objects().items():
        inherited = dir(tuple) if isinstance(thing, tuple) else []
        for attribute in (a for a in dir(thing) if a[0] != "_" and a not in inherited):
            path = f"{name}.{attribute}"
            lines |= {path, *_arguments(path, getattr(thing, attribute))}
    for name, command in typer.main.get_command(app).commands.items():
        lines |= {f"vfec {name} {flag}" for option in command.params for flag in option.opts}
    return lines


def _objects():
    """An instance of each kind that the manual describes."""
    scenario = vf.load("lot.json")
    model, best, report = vf.Model(scenario), vf.solve(scenario), vf.validate(scenario)
    certified = model.solve()
    return {
        "Scenario": scenario,
        **{f"Scenario.{name}": getattr(scenario, name) for name in ("users", "server", "fleet")},
        "Model": model,
        "Model.server": model.server,
        "Model.rsu": model.rsu,
        "stage": model.p5(2, 10.0),
        "Equilibrium": best,
        **{f"Equilibrium.{n}": getattr(best, n) for n in ("rsu", "server", "users", "contract")},
        "trace": vf.solve(scenario, "paper").trace,
        "constraint": certified.constraints["server"]["capacity"],
        "Reply": vf.respond(scenario, 10.0),
        "true interval": vf.true_intervals(scenario)[0],
        "audit": vf.audit(scenario, best),
        "report": report,
        "report interval": report.intervals[0],
        "claim result": report["thresholds"],
        "witness": report["thresholds"].witness,
        "search": vf.search("lemma-2", trials=1),
        "fleet types": vf.fleet_from_stays("stays.csv"),
        "true interval of a model": model.true_intervals()[0],
        "report true interval": report.true_intervals[0],
        "solver run": report.solvers[0],
        "origin": certified.origin,
        "Solution": vf.Solution(reply=vf.respond),
        "plan": (plan := vf.solve_slots([scenario])),
        "plan alternative": plan.alternatives["mean"],
        "plan curve": plan.curve,
        "stage of the RSU": model.p1(5, 1.0, 2.0).v,
        "stage of the server": model.p5(2, 10.0).v,
        "stage of a user": model.p3(0, 10.0).v,
    }


def _arguments(name, function):
    if not (inspect.isfunction(function) or inspect.ismethod(function) or function is vf.Model):
        return
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD):
            yield f"{name}() takes {p.name} in place {place}"
        if p.kind in (p.KEYWORD_ONLY, p.POSITIONAL_OR_KEYWORD):
            yield f"{name}() takes {p.name} by name"
        if isinstance(p.default, str | int | float | None):
            yield f"{name}() has the default {p.name}={p.default!r}"
        elif p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            yield f"{name}() requires {p.name}"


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
    Path("interface.txt").write_text("\n".join(sorted(interface())) + "\n")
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
