"""The validator's result for a `Screening`."""

from dataclasses import dataclass

from vfec_cvx.contracts.menu import Menu
from vfec_cvx.files.write.tables import Block, Table
from vfec_cvx.verify.claim import Judged


@dataclass(frozen=True, eq=False, repr=False)
class Verdicts(Judged):
    """The verdicts on one contract; `report["no-pooling"]` is one of them. `menu` is the optimum.

    `problems` says why the report is not to be trusted, and is empty if it is.
    """

    menu: Menu
    solver: str
    problems: tuple[str, ...]

    def _summary(self) -> list[Block]:
        heading = (
            f"A contract for {len(self.menu.count):,} types, in which the principal gets "
            f"{self.menu.value:.7g}. Solver {self.solver}."
        )
        doubts = [f"Not to be trusted. {text}" for text in self.problems]
        return [heading, self._tables()["verdicts"], *doubts]

    def _tables(self) -> dict[str, Table]:
        rows = [(claim.id, claim.gist, claim.verdict, claim.reason) for claim in self.claims]
        verdicts = Table(("claim", "says", "verdict", "reason"), rows)
        return {"verdicts": verdicts, "menu": self.menu._tables()["menu"]}
