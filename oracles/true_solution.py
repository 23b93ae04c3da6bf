"""The exact method as a researcher's solution, against which the validator must raise no alarm."""

import math

import vfec_cvx as vf
from oracles.general_games import generalised
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.verify.families import FAMILIES, random_scenario

CLAIMS = ("solution-reply", "solution-contract", "solution-price")
EXACT = vf.Solution(
    reply=vf.respond,
    contract=lambda scenario, supply: SupplyCost(scenario.fleet).menu(supply),
    rsu_price=lambda scenario: vf.solve(scenario).rsu.price,
)


def alarms(seed):
    """What does not hold in one game."""
    scenario = random_scenario(list(FAMILIES)[seed % len(FAMILIES)], [seed, 17])
    scenario = generalised(scenario, seed) if seed // 6 % 2 else scenario
    game, solution, found = scenario, EXACT, []
    if seed % 4 == seed // 4 % 4:
        half = scenario.server.energy_price / 2
        game = vf.Model(scenario.replace({"server.energy_price": half}))
        game.server.add_cost("carbon", lambda v: half * v.energy)
        solution = vf.Solution(
            reply=lambda _, c: EXACT.reply(scenario, c),
            rsu_price=lambda _: EXACT.rsu_price(scenario),
        )
    report = vf.validate(game, solution=solution, only=CLAIMS)
    if not same_intervals(report.true_intervals, vf.true_intervals(scenario)):
        found.append((seed, "the intervals differ"))
    raised = [x for x in report.claims if x.verdict in ("fails", "inconclusive")]
    return found + [(seed, x.id, x.verdict, x.witness.price, x.reason) for x in raised]


def same_intervals(*lists):
    first, second = ([x for x in rows if x.c_high > x.c_low * (1 + 1e-7)] for rows in lists)
    return len(first) == len(second) and all(
        (a.served, a.pricing, a.sourcing) == (b.served, b.pricing, b.sourcing)
        and math.isclose(a.c_low, b.c_low, rel_tol=1e-6)
        for a, b in zip(first, second, strict=True)
    )
