"""`vfec gallery`."""

import runpy
from contextlib import chdir
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from vfec_cvx.cli.common import make_folder, option
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.files.write.files import write_file


def run(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Default: all of them.")
    ] = None,
    out: Annotated[Path, option("DIR", "For the scripts and their pictures.")] = Path("gallery"),
) -> None:
    """Copy the gallery's example models to a folder, and run them there."""
    import matplotlib

    files = resources.files("vfec_cvx").joinpath("gallery").iterdir()
    scripts = {x.name[:-3]: x.read_text(encoding="utf-8") for x in files if x.name.endswith(".py")}
    for name in set(names or ()) - scripts.keys():
        raise ScenarioError(unknown("example", name, sorted(scripts)))
    chosen = {out / f"{name}.py": scripts[name] for name in names or sorted(scripts)}
    for path, script in chosen.items():
        if path.exists() and path.read_text(encoding="utf-8", errors="replace") != script:
            raise ScenarioError(
                f"{path} differs from the gallery's. Keep it, and give another --out."
            )
    make_folder(out)
    matplotlib.use("agg")
    for path, script in chosen.items():
        write_file(path, script)
        print(f"{path}:", script.split('"""')[1], end="\n\n")
        with chdir(out):
            runpy.run_path(path.name, run_name="__main__")
        print()
    print(f"The folder {out} has the scripts and their pictures. Edit one, and run it with python.")
