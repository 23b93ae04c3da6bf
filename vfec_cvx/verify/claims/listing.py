"""Every claim, stage by stage, each with its repair if it needs one."""

from collections.abc import Iterable

from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.methods import CONTRACT, GAME, MARKET
from vfec_cvx.verify.claim import Claim
from vfec_cvx.verify.claims import contract, incentives, own_solution, rsu, server, users
from vfec_cvx.verify.screening import lemmas


def of_paper() -> tuple[Claim, ...]:
    """The paper's results."""
    return (
        users.user_response,
        users.user_opt_out,
        users.user_opt_out_repaired,
        server.thresholds,
        server.thresholds_repaired,
        server.threshold_order,
        server.threshold_order_repaired,
        server.proposition_1,
        server.proposition_1_repaired,
        server.proposition_2,
        server.proposition_2_repaired,
        server.theorem_1,
        server.theorem_1_repaired,
        contract.theorem_2,
        contract.theorem_2_repaired,
        contract.lemma_1,
        incentives.lemma_1_repaired,
        incentives.lemma_2,
        incentives.lemma_3,
        incentives.lemma_4,
        contract.lemma_5,
        incentives.lemma_6,
        server.lemma_7,
        server.lemma_8,
        server.lemma_9,
        server.lemma_9_repaired,
        rsu.reduction,
        rsu.algorithm_2,
        rsu.algorithm_2_repaired,
        rsu.algorithm_3,
        rsu.algorithm_3_repaired,
    )


def of_solution(kind: str = MARKET) -> tuple[Claim, ...]:
    """The claims about a researcher's own solution, in the order of its functions."""
    if kind == CONTRACT:
        return (lemmas.solution_menu,)
    if kind == GAME:
        from vfec_cvx.verify import game_claims

        return game_claims.solution_reply, game_claims.solution_choice
    return (
        own_solution.solution_reply,
        own_solution.solution_contract,
        own_solution.solution_price,
    )


def select(
    added: Iterable[Claim] = (),
    only: Iterable[str] | None = None,
    has_solution: bool = False,
    kind: str = MARKET,
) -> list[Claim]:
    """A solution's claims, the built-in ones and the added ones; or just those in `only`."""
    own, usual = of_solution(kind), {MARKET: of_paper(), CONTRACT: lemmas.LEMMAS}.get(kind, ())
    claims = {claim.id: claim for claim in (own + usual if has_solution else usual)}
    for claim in [added] if callable(added) or isinstance(added, Claim | str) else added:
        if not isinstance(claim, Claim):
            raise ScenarioError(f"{claim!r} is not a claim. Put @vf.claim on its function.")
        if claims.setdefault(claim.id, claim) is not claim:
            raise ScenarioError(f"Two claims have the id {claim.id!r}. Rename yours.")
    if not (claims or only):
        raise ScenarioError(
            "A Game has no theorems of its own. Give yours: solution=vf.Solution(reply=...)."
        )
    ids = list(claims) if only is None else [only] if isinstance(only, str) else list(only)
    for name in ids:
        if name not in claims and name in [claim.id for claim in own]:
            raise ScenarioError(
                f"{name} judges a solution of your own. Give one: solution=vf.Solution(...), or "
                "--solution FILE."
            )
        if name not in claims:
            raise ScenarioError(unknown("claim", name, claims))
    return [claims[name] for name in dict.fromkeys(ids)]
