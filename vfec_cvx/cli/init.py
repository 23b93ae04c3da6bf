"""`vfec init`."""

from pathlib import Path
from typing import Annotated

import typer

from vfec_cvx.cli.common import Force
from vfec_cvx.cli.outputs import check_outputs
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.write.files import write_file


def run(
    file: Annotated[Path, typer.Argument(help="Where to write.")] = Path("scenario.toml"),
    force: Force = False,
) -> None:
    """Write a commented starter scenario: the paper's setting."""
    from vfec_cvx.scenario.loading import starter_text

    if file.suffix.lower() == ".json":
        raise ScenarioError(f"The starter file is TOML. Name it {file.with_suffix('.toml')}.")
    check_outputs("init", force, [file])
    write_file(file, starter_text())
    print(f"Wrote {file}. Edit it, then run: vfec validate {file}")
