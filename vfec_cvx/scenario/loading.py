"""Scenario files: TOML or JSON, and the starter file that holds the paper's setting."""

import reprlib
import tomllib
from copy import deepcopy
from functools import cache
from importlib import resources
from os import PathLike
from os.path import expanduser
from pathlib import Path
from typing import Any

from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read.documents import read_document
from vfec_cvx.scenario.scenario import Scenario
from vfec_cvx.scenario.spec import FILE_KEYS, scenario_fields, unquoted, with_changes


def load(path: str | PathLike[str]) -> Scenario:
    """Read a scenario from a TOML or JSON file. The file is data: it never runs code.

    It may have 500 MB, and be nested 16 deep. Save it as UTF-8. Its optional key `format` is the
    version of the file format, which is 1. A number may stand in quotes.

    Notes
    -----
    The columns of `users.table`:

    - Names are compared without regard to case and spacing.
    - A unit may stand in a cell ("2 ms"), in the scenario, in the header ("deadline (s)" or
      "rate_kbit_s"), or in a row of units below the header, with "-" for none. If the scenario
      and the header disagree, that is an error. So is a name that only hints at a unit, such as
      "size_kB_mean", until the scenario states the unit.
    - Without `users.id`, the labels come from the column "id", or else from the only column whose
      last word is "id". In a table of results, a label that a spreadsheet would run as a formula
      gets a leading apostrophe, which is dropped when that table is read again.

    The files of `users.table` and `fleet.records`:

    - UTF-8, UTF-16 and UTF-32 are recognised. Other text is read as Western European (cp1252),
      unless `encoding` names its code page.
    - The delimiter is a comma, a semicolon, a tab or a vertical bar. Thousands may be separated
      by a comma, a point, a space or an apostrophe.
    - The header is the row, among the first 200, that names the most wanted columns. A title above
      it and empty rows do no harm. A comment below it counts as a row with missing values.
    - A row may be a total if its id is only a word like "Total", or if it stands last and has no
      id, or one like "Mean". Reading then stops until `where` leaves that row out.
    - A workbook's formulas are read by their saved values. If a program wrote the workbook and
      saved none, open and save it in a spreadsheet program.
    - Old .xls workbooks, compressed files, tables without a header and columns aligned by spaces
      are not read.
    - A table may have 10 million rows, 2,000 columns, 250 million cells and 2 GB. A workbook may
      unpack to 1 GB. A number with its unit may have 120 characters.
    """
    spec = read_spec(path)
    try:
        return Scenario(**scenario_fields(spec))
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {error}") from None


def read_spec(path: str | PathLike[str]) -> dict[str, Any]:
    """The dict in a TOML or JSON file, not yet checked, with the paths in it made absolute."""
    if not isinstance(path, str | PathLike):
        raise ScenarioError(
            f"Expected the path of a scenario file, not {reprlib.repr(path)}. "
            "For a dict, use vf.Scenario.from_dict."
        )
    spec = read_document(path)
    if not isinstance(spec, dict):
        raise ScenarioError(f"{path} must hold a table with the sections users, server and fleet.")
    if spec.keys() & {"result", "contract", "claims"} and "fleet" not in spec:
        raise ScenarioError(
            f"{path} is a result and no scenario. Open it with `vfec show` or vf.load_result."
        )
    spec = unquoted(spec)
    for name, (key, *_) in FILE_KEYS.items():
        section = spec.get(name)
        if isinstance(section, dict) and isinstance(section.get(key), str):
            section[key] = str(Path(path).absolute().parent / expanduser(section[key]))  # noqa: PTH111
    return spec


def starter_text() -> str:
    """The commented file that `vfec init` writes."""
    return resources.files(__package__).joinpath("starter.toml").read_text(encoding="utf-8")


def paper_spec() -> dict[str, Any]:
    """The paper's setting with its distributions not yet drawn."""
    return deepcopy(_starter_spec())


def paper_scenario(n_users: int = 100, seed: int = 0) -> Scenario:
    """The paper's setting, with our assumptions where it gives no value (see `vfec init`)."""
    spec = with_changes(_starter_spec(), {"users.n": n_users})
    return Scenario.from_dict(spec | {"seed": seed, "name": "paper"})


@cache
def _starter_spec() -> dict[str, Any]:
    return tomllib.loads(starter_text())
