"""The validator's result."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from vfec_cvx.files.write.tables import Block, Table
from vfec_cvx.scenario.scenario import require_fleet
from vfec_cvx.verify.findings import Findings
from vfec_cvx.verify.views import report_tables

if TYPE_CHECKING:
    from os import PathLike


@dataclass(frozen=True, eq=False, repr=False)
class Report(Findings):
    """The verdicts on one scenario; `report["theorem-1"]` is one of them.

    All but `solvers` comes from the first solver. `problems` says why the report is not to be
    trusted, and is empty if it is. `equilibrium` has Algorithm 3's outcome as "predicted" and as
    "realised", and the "optimum". `changes` lists the fields and rules that go beyond the paper.
    """

    def write_html(self, path: "str | PathLike[str]") -> None:
        """Write one self-contained page, with the plots."""
        from vfec_cvx.verify.views.report_page import write_page

        write_page(path, self)

    def write_csv(self, path: "str | PathLike[str]", *, force: bool = False) -> None:
        """Write the table of the paper's intervals."""
        if self.origin.scenario:
            require_fleet(self.origin.scenario, "A table of c-intervals")
        report_tables.write_intervals(path, self, force)

    def _summary(self) -> list[Block]:
        return report_tables.summary(self)

    def _tables(self) -> dict[str, Table]:
        return {
            "verdicts": report_tables.verdicts(self),
            "equilibrium": report_tables.equilibria(self),
            **report_tables.side_by_side(self),
        }

    def _long_tables(self) -> dict[str, Table]:
        return report_tables.interval_tables(self)
