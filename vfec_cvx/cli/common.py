"""Arguments, output and progress that the commands share."""

import json
import os
import runpy
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import vfec_cvx as vf
from vfec_cvx.errors import ModelError, ScenarioError, SolveError, line_in
from vfec_cvx.files.write import terminal
from vfec_cvx.files.write.files import stamped, write_file
from vfec_cvx.files.write.tables import Block

if TYPE_CHECKING:
    from vfec_cvx.basics.record import Record
    from vfec_cvx.methods import PaperGame
    from vfec_cvx.results.saving import Result
    from vfec_cvx.verify.claim import Claim

ScenarioFile = Annotated[
    Path | None,
    typer.Argument(metavar="[FILE]", help="A TOML or JSON scenario. Default: the paper's."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]
SolverName = Annotated[
    str | None, typer.Option("--solver", help="CLARABEL (default), ECOS, SCS or any conic solver.")
]
SolverOptions = Annotated[
    list[str] | None,
    typer.Option("--solver-option", metavar="KEY=VALUE", help="Passed to the solver. Repeatable."),
]
AsPrinted = Annotated[
    bool, typer.Option("--as-printed", help="Mend neither the paper's misprints nor its steps.")
]


def option(metavar: str, text: str) -> Any:
    """An option whose value is called `metavar` in the help."""
    return typer.Option(metavar=metavar, help=text)


def file_option(text: str) -> Any:
    """An option that names a file."""
    return option("FILE", text)


ClaimsFile = Annotated[Path | None, file_option("A Python file with your own @vf.claim functions.")]
ExtendFile = Annotated[Path | None, file_option("Run this Python file's extend(model).")]
SolutionFile = Annotated[
    Path | None, file_option("A Python file with your own reply, contract or rsu_price.")
]
SaveFile = Annotated[Path | None, file_option("Save the result as JSON, for `vfec show`.")]
LatexFile = Annotated[Path | None, file_option("Write the result's tables as LaTeX.")]
Force = Annotated[
    bool, typer.Option("--force", help="Replace any existing file but an input of the command.")
]
Gap = Annotated[float | None, typer.Option(help="With cvxpy. Default: 1e-4.")]
TimeLimit = Annotated[float | None, typer.Option(help="With cvxpy, in seconds.")]
MaxSolves = Annotated[int | None, typer.Option(help="With cvxpy.")]
Jobs = Annotated[
    int | None, option("N", "Local processes. Default: one a core, unless the work is short.")
]


def make_folder(folder: Path) -> None:
    """Make the folder for a command's files, and its parents."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ScenarioError(
            f"Cannot make the folder {folder}: {error.strerror}. Name another."
        ) from None


def keep(command: str, result: "Result", save: Path | None, latex: Path | None) -> None:
    """Do what --save and --latex ask. The files have been checked."""
    if save:
        result.save(save, force=True)
    if latex:
        write_file(latex, stamped(result.to_latex(), command))


def contract_from(path: Path | None) -> Any:
    """The contract of the saved result, if there is one."""
    from vfec_cvx.files.read.documents import read_document
    from vfec_cvx.results.saving import MAX_BYTES
    from vfec_cvx.scenario.spec import unquoted_value

    if path is None:
        return None
    saved = read_document(path, MAX_BYTES)
    if not isinstance(saved, dict):
        raise ScenarioError(f"{path} is not a result. Save one with `vfec solve --save FILE`.")
    if "result" not in saved:  # printed with --json, or typed by hand
        return unquoted_value(saved.get("contract", saved))
    if not hasattr(result := vf.load_result(path), "contract"):
        raise ScenarioError(f"{path} has no contract. Name a saved equilibrium or plan.")
    return result.contract


def parse_solver_options(pairs: list[str] | None) -> dict[str, Any] | None:
    """KEY=VALUE pairs as a dict. A value is a number, true or false where it can be."""
    options = {}
    for pair in pairs or []:
        key, equals, text = pair.partition("=")
        if not (key and equals):
            raise ScenarioError(f"--solver-option {pair!r} must have the form KEY=VALUE.")
        try:
            options[key] = json.loads(text.lower())
        except ValueError:
            options[key] = text
    return options or None


def parse_varied(pairs: list[str] | None) -> dict[str, str]:
    """The values of --vary, as text by field."""
    fields: dict[str, str] = {}
    for pair in pairs or []:
        name, equals, values = pair.partition("=")
        if not equals:
            raise ScenarioError(
                f"--vary {pair!r} must have the form FIELD=VALUES, as in server.capacity=100,200."
            )
        if name in fields:
            raise ScenarioError(f"{name} is varied twice. Give all its values in one place.")
        fields[name] = values
    return fields


def varied_files(pairs: list[str] | None) -> list[Path]:
    """The tables and records among the values of --vary."""
    varied = parse_varied(pairs)
    listed = (varied[field] for field in varied.keys() & {"users.table", "fleet.records"})
    return [Path(name.strip()) for names in listed for name in names.split(",")]


def print_json(result: "Record") -> None:
    """Print `to_dict()` as strict JSON."""
    print(json.dumps(result.to_dict(), allow_nan=False))


def print_result(result: "Record", as_json: bool, blocks: Callable[[], Iterable[Block]]) -> None:
    """Print the result as JSON, or else its `blocks`."""
    if as_json:
        print_json(result)
    else:
        terminal.show(blocks())


def warn(message: str) -> None:
    """Write a line to standard error."""
    print(message, file=sys.stderr)


@contextmanager
def users_code(path: Path) -> Iterator[None]:
    """Report an exception from the user's Python file by its line, as bad input.

    What the file prints goes to standard error. This is also a decorator.
    """
    try:
        with redirect_stdout(sys.stderr):
            yield
    except SolveError:
        raise
    except Exception as error:
        line = line_in(str(path), error)
        place = f"{path}, line {line}" if line else str(path)
        kind = "" if isinstance(error, ScenarioError) else f"{type(error).__name__}: "
        bad_input = ModelError if isinstance(error, ModelError) else ScenarioError
        raise bad_input(f"{place}: {kind}{error}") from None


def run_file(path: Path) -> dict[str, Any]:
    """Run a Python file that the user named, and return its globals."""
    if not os.path.isfile(path):  # noqa: PTH113
        raise ScenarioError(f"Cannot read {path}: no such file. Check the path.")
    with users_code(path):
        return runpy.run_path(str(path))


def extension_from(path: Path | None) -> tuple[Any, dict[str, Any]]:
    """The function `extend(model)` of the user's file, and its dict of functions `measures`."""
    if path is None:
        return None, {}
    defined = run_file(path)
    function, measures = defined.get("extend"), defined.get("measures")
    if not callable(function):
        raise ScenarioError(f"{path} must define a function extend(model).")
    if isinstance(measures, dict) and any(map(callable, measures.values())):
        return function, measures
    return function, {}


def rules_from(path: Path | None) -> Callable[..., None] | None:
    """The function, with a fault in it reported by its line; None without a file."""
    return users_code(path)(extension_from(path)[0]) if path else None


def game_from(file: Path | None, extend: Path | None) -> "PaperGame":
    """The file's scenario or the paper's, as a model with the extension's rules if there is one."""
    scenario = vf.paper_scenario() if file is None else vf.load(file)
    if add_rules := rules_from(extend):
        add_rules(model := vf.Model(scenario))
        return model
    return scenario


def solution_from(path: Path | None) -> "vf.Solution | None":
    """The functions reply, contract and rsu_price of the user's file, if there is one."""
    from vfec_cvx.methods import MARKET
    from vfec_cvx.verify.solution import ARGUMENTS

    if path is None:
        return None
    defined = run_file(path)
    with users_code(path):
        return vf.Solution(**{name: defined[name] for name in ARGUMENTS[MARKET] if name in defined})


def claims_from(path: Path | None) -> list["Claim"]:
    """The claims that the user's file defines, if there is one."""
    from vfec_cvx.verify.claim import Claim

    if path is None:
        return []

    found = dict.fromkeys(value for value in run_file(path).values() if isinstance(value, Claim))
    if not found:
        raise ScenarioError(f"{path} defines no claim. Put @vf.claim on a function of a scenario.")
    return [replace(claim, checks=users_code(path)(claim.checks)) for claim in found]
