"""`vfec search`."""

from itertools import chain, count
from pathlib import Path
from typing import Annotated

import typer

import vfec_cvx as vf
from vfec_cvx.cli import common
from vfec_cvx.cli.common import file_option, option
from vfec_cvx.cli.outputs import check_outputs
from vfec_cvx.errors import ScenarioError, SolveError
from vfec_cvx.files.write.progress import progress_bar


def run(
    claim: Annotated[str, typer.Argument(help="A claim's id, such as theorem-1.")],
    seed: Annotated[int, typer.Option(help="The same seed gives the same trials.")] = 0,
    trials: Annotated[int | None, typer.Option(help="The budget, in scenarios.")] = None,
    seconds: Annotated[
        float | None, typer.Option(help="The budget, in time. Default: 25, without --trials.")
    ] = None,
    claims: common.ClaimsFile = None,
    solution: common.SolutionFile = None,
    extend: common.ExtendFile = None,
    around: Annotated[Path | None, file_option("Change only --vary in this scenario.")] = None,
    vary: Annotated[
        list[str] | None, option("FIELD=LOW:HIGH", "A range to search. Repeatable.")
    ] = None,
    solver: common.SolverName = None,
    out: Annotated[
        Path | None, file_option("Save the counterexample here. Default: a new CLAIM.toml.")
    ] = None,
    force: common.Force = False,
    as_json: common.AsJson = False,
) -> None:
    """Look for a small scenario on which a claim fails."""
    from vfec_cvx.verify.claims.listing import select

    check_outputs("search", force, [out], scenarios=[around], inputs=[claims, solution, extend])
    (chosen,) = select(common.claims_from(claims), [claim], solution is not None)
    with progress_bar() as progress:
        result = vf.search(
            chosen,
            solution=common.solution_from(solution),
            extend=common.rules_from(extend),
            around=vf.load(around) if around else None,
            vary={name: _ends(name, text) for name, text in common.parse_varied(vary).items()},
            seed=seed,
            trials=trials,
            seconds=seconds,
            solver=solver,
            progress=progress,
        )
    common.print_result(result, as_json, lambda: [result.summary])
    if result.found and (out or not as_json):
        out = out or _new_name(claim)
        result.save(out, force=True)
        files = {"claims": claims, "solution": solution, "extend": extend}
        own = "".join(f" --{flag} {path}" for flag, path in files.items() if path)
        given = "".join(f", with {name} = {x:g}" for name, x in result.arguments.items())
        common.warn(f"Saved. Replay it with: vfec validate {out}{own} --only {claim}{given}")
    if result.error:
        raise SolveError(f"Your formula has an error: {result.error}")
    if result.unanswered == result.trials:
        raise SolveError("No trial had a conclusive answer. Try another solver.")


def _ends(name: str, text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise ScenarioError(f"--vary {name}={text} must be a range, as in {name}=5:8.") from None
    return low, high


def _new_name(claim: str) -> Path:
    stem = "".join(letter if letter.isalnum() else "-" for letter in claim).strip("-")[:60]
    numbers = chain([""], (f"-{copy}" for copy in count(2)))
    paths = (Path(f"{stem or 'claim'}{number}.toml") for number in numbers)
    return next(path for path in paths if not path.exists())
