"""`vfec init`."""

from pathlib import Path
from typing import Annotated

import typer

from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.write.files import check_writable, write_file


def run(
    file: Annotated[Path, typer.Argument(help="Where to write.")] = Path("scenario.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
) -> None:
    """Write a commented starter scenario: the paper's setting."""
    from vfec_cvx.scenario.loading import starter_text

    if file.suffix.lower() == ".json":
        raise ScenarioError(f"The starter file is TOML. Name it {file.with_suffix('.toml')}.")
    if check_writable(file).exists() and not force:
        raise ScenarioError(f"{file} exists. Choose another name, or pass --force to replace it.")
    write_file(file, starter_text())
    print(f"Wrote {file}. Edit it, then run: vfec validate {file}")
