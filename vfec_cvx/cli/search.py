"""`vfec search`."""

from pathlib import Path
from typing import Annotated

import typer

import vfec_cvx as vf
from vfec_cvx.cli import common
from vfec_cvx.errors import SolveError
from vfec_cvx.output.files import check_writable
from vfec_cvx.output.progress import progress_bar


def search(
    claim: Annotated[str, typer.Argument(help="A claim's id, such as theorem-1.")],
    seed: Annotated[int, typer.Option(help="The same seed gives the same trials.")] = 0,
    trials: Annotated[int | None, typer.Option(help="The budget, in scenarios.")] = None,
    seconds: Annotated[
        float | None, typer.Option(help="The budget, in time. Default: 25, without --trials.")
    ] = None,
    claims: common.ClaimsFile = None,
    solution: common.SolutionFile = None,
    extend: common.ExtendFile = None,
    solver: common.SolverName = None,
    out: Annotated[
        Path | None, common.file_option("Save the counterexample here. Default: a new CLAIM.toml.")
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """Look for a small scenario on which a claim fails."""
    from vfec_cvx.output import terminal
    from vfec_cvx.verify.claims.listing import select

    if out:
        check_writable(out)
    (chosen,) = select(common.claims_from(claims), [claim], solution is not None)
    with progress_bar() as progress:
        result = vf.search(
            chosen,
            solution=common.solution_from(solution),
            extend=common.rules_from(extend),
            seed=seed,
            trials=trials,
            seconds=seconds,
            solver=solver,
            progress=progress,
        )
    if as_json:
        common.print_json(result)
    else:
        terminal.show([result.summary])
    if result.found and (out or not as_json):
        out = out or _new_name(claim)
        result.save(out)
        files = {"claims": claims, "solution": solution, "extend": extend}
        own = "".join(f" --{flag} {path}" for flag, path in files.items() if path)
        common.warn(f"Saved. Replay it with: vfec validate {out}{own} --only {claim}")
    if result.unanswered == result.trials:
        raise SolveError("No trial had a conclusive answer. Try another solver.")


def _new_name(claim: str) -> Path:
    stem = "".join(letter if letter.isalnum() else "-" for letter in claim).strip("-")[:60]
    path, copies = Path(f"{stem or 'claim'}.toml"), 1
    while path.exists():
        copies += 1
        path = Path(f"{stem or 'claim'}-{copies}.toml")
    return path
