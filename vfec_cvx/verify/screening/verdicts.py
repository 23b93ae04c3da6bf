"""The validator's result for a `Screening`."""

from dataclasses import dataclass

from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.output.tables import Block, Table
from vfec_cvx.results import Result
from vfec_cvx.results.menu import Menu
from vfec_cvx.verify.claim import ClaimResult


@dataclass(frozen=True, eq=False, repr=False)
class Verdicts(Result):
    """The verdicts on one contract; `report["no-pooling"]` is one of them. `menu` is the optimum.

    `problems` says why the report is not to be trusted, and is empty if it is.
    """

    claims: tuple[ClaimResult, ...]
    menu: Menu
    solver: str
    problems: tuple[str, ...]

    def __getitem__(self, claim_id: str) -> ClaimResult:
        claims = {claim.id: claim for claim in self.claims}
        if claim_id not in claims:
            raise ScenarioError(unknown("claim", claim_id, claims))
        return claims[claim_id]

    def __repr__(self) -> str:
        from vfec_cvx.output.terminal import render

        return render(self._summary())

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
