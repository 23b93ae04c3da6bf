"""The base of every whole result: it saves to a file that opens again, and writes LaTeX."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any, Self

from vfec_cvx.basics.record import Record, plain
from vfec_cvx.basics.values import whole
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.files.write.files import check_replaceable, write_file
from vfec_cvx.files.write.tables import Block, Table
from vfec_cvx.results.origin import Origin, installed_versions

FORMAT = 1
MAX_BYTES = 2_000_000_000
BEGINNING = r'\{\n"format": \d+,\n"kind": "'  # of a saved file, as a regular expression
NOT_FINITE = "$float"  # strict JSON has no infinity, so a file has {"$float": "inf"}
NOT_CONVERGED = "not converged"
INFEASIBLE = "The prediction breaks"  # how a note on a formula's outcome starts


class Summarised:
    """Has one summary, for a terminal and for a notebook."""

    def _summary(self) -> list[Block]:
        """What a command prints."""
        raise NotImplementedError

    def _as_text(self) -> str:
        from vfec_cvx.files.write.terminal import render

        return render(self._summary())

    def _repr_html_(self) -> str:
        from vfec_cvx.files.write.html import fragment

        return fragment(self._summary())


@dataclass(frozen=True, eq=False, repr=False)
class Result(Summarised, Record):
    """A whole answer, which knows its origin. A subclass gives its summary and its tables."""

    _origin: Origin = field(default=Origin(), kw_only=True)

    @property
    def origin(self) -> Origin:
        """The scenario, method, solver, rules and versions behind this result."""
        origin = self._origin
        if origin.versions or not origin.method:
            return origin
        return replace(origin, versions=installed_versions(filter(None, [origin.solver])))

    def save(self, path: str | PathLike[str], *, force: bool = False) -> None:
        """Write the result and its origin as JSON, which `vf.load_result` opens again.

        It replaces an earlier saved result, and any other file only with `force`. The file is
        written whole or not at all, and may take up to 2 GB.
        """
        if not force:
            check_replaceable(path, [BEGINNING])
        content = {"format": FORMAT, "kind": type(self).__name__.lower(), **self._saved_origin()}
        content["result"] = plain(self, lambda number: {NOT_FINITE: str(number)})
        content["checksum"] = checksum(content)
        lines = (f'"{key}": {json.dumps(value, allow_nan=False)}' for key, value in content.items())
        text = "{\n" + ",\n".join(lines) + "\n}\n"
        if len(text) > MAX_BYTES:
            raise ScenarioError(
                f"Cannot write {path}: it would pass the limit of {MAX_BYTES // 10**6:,} MB for a "
                "saved result. Keep the scenario's file instead, and solve it again."
            )
        write_file(path, text)

    def to_latex(self, table: str | None = None, *, digits: int = 5) -> str:
        r"""The result as booktabs tables. Titles and notes become comments.

        Under pdfLaTeX, a letter of a script such as Chinese prints as its number. If your preamble
        sets the script up, add ``\newcommand{\unicodetext}[2]{#1}`` to print the letters.

        Parameters
        ----------
        table
            The name of one table, such as "contract". By default all but the long ones. A result
            with rules also has the table "rules", and may have "variables" and "costs".
        digits
            The significant digits of each column's largest number. A column shares its decimals.
        """
        from vfec_cvx.files.write.latex import latex

        remarks = [block for block in self._summary() if isinstance(block, str)]
        return latex([*remarks, *self._chosen(table)], whole("digits", digits, 1, 17))

    def _saved_origin(self) -> dict[str, Any]:
        return self.origin.to_dict()

    def _from(self, origin: Origin) -> Self:
        """The same result, with its origin."""
        return replace(self, _origin=origin)

    @property
    def _doubt(self) -> str:
        """What each of its tables and figures must say, if anything."""
        return ", ".join(self._doubts())

    def _doubts(self) -> Iterator[str]:
        problems = " ".join(getattr(self, "problems", ()))
        if not getattr(self, "converged", True) or NOT_CONVERGED in problems.lower():
            yield NOT_CONVERGED
        if problems:
            yield "not to be trusted"

    @property
    def _is_infeasible(self) -> bool:
        return any(note.startswith(INFEASIBLE) for note in getattr(self, "notes", ()))

    def _tables(self) -> Mapping[str, Table]:
        """The tables in full, by name."""
        raise NotImplementedError

    def _long_tables(self) -> Mapping[str, Table]:
        """Those that are made only when asked for by name."""
        return {}

    def _chosen(self, name: str | None) -> list[Table]:
        rules = [(rule.player, rule.kind, rule.name) for rule in self._origin.rules]
        every = {**self._tables(), "rules": Table(("player", "rule", "name"), rules, "The rules")}
        if name is not None:
            every |= self._long_tables()
        tables = {
            key: table._replace(doubt=table.doubt or self._doubt)
            for key, table in every.items()
            if table.rows
        }
        if name is None:
            return list(tables.values())
        if name not in list(tables):
            raise ScenarioError(unknown("table", name, tables))
        return [tables[name]]


def checksum(content: Mapping[str, Any]) -> str:
    """Of a file's scenario and result, however its text is laid out."""
    text = json.dumps([content["scenario"], content["result"]], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def untagged(value: Any) -> Any:
    """A saved value, with its infinities and NaNs as numbers again."""
    if isinstance(value, list):
        return list(map(untagged, value))
    if not isinstance(value, dict):
        return value
    if value.get(NOT_FINITE) in ("inf", "-inf", "nan"):
        return float(value[NOT_FINITE])
    return {key: untagged(item) for key, item in value.items()}
