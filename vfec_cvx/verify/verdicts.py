"""The validator's result for a `Screening` or a `Game`."""

from dataclasses import dataclass, field

from vfec_cvx.basics.record import brief
from vfec_cvx.basics.values import Array
from vfec_cvx.contracts.menu import Menu
from vfec_cvx.files.write.tables import Block, Table
from vfec_cvx.verify.claim import Judged


@dataclass(frozen=True, eq=False, repr=False)
class Verdicts(Judged):
    """The verdicts on one contract or one game; `report["solution-reply"]` is one of them.

    `menu` is a contract's optimum, and `parameters` are a game's. `problems` says why the report is
    not to be trusted, and is empty if it is.
    """

    menu: Menu | None
    solver: str
    problems: tuple[str, ...]
    parameters: dict[str, float | Array] = field(default_factory=dict)

    def _summary(self) -> list[Block]:
        given = ", ".join(f"{name} = {brief(x)}" for name, x in self.parameters.items())
        heading = f"The game with {given}." if given else "The game as it is stated."
        if self.menu:
            heading = (
                f"A contract for {len(self.menu.count):,} types, in which the principal gets "
                f"{self.menu.value:.7g}. Solver {self.solver}."
            )
        doubts = [f"Not to be trusted. {text}" for text in self.problems]
        return [heading, self._tables()["verdicts"], *doubts]

    def _tables(self) -> dict[str, Table]:
        rows = [(claim.id, claim.gist, claim.verdict, claim.reason) for claim in self.claims]
        verdicts = Table(("claim", "says", "verdict", "reason"), rows)
        return {"verdicts": verdicts} | ({"menu": self.menu._tables()["menu"]} if self.menu else {})
