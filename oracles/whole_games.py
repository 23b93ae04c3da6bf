"""Every feature on one random game, each held against the game's certified equilibrium."""

import math
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

import vfec_cvx as vf
from oracles import law_games, ruled_games
from vfec_cvx.basics.values import no_progress
from vfec_cvx.market.payoffs import beyond_paper
from vfec_cvx.verify.families import FAMILIES, random_scenario


def random_game(seed):
    """In turn: a plain scenario, a model with rules, and a model with other laws."""
    index, kind = divmod(seed, 3)
    if kind == 0:
        return random_scenario(list(FAMILIES)[index % len(FAMILIES)], [index, 31])
    if kind == 1:
        return ruled_games.model_of(*ruled_games.random_game(index))
    return law_games.random_game(index).model()


def is_within(utility, best, share=2e-4):
    """Whether an RSU's utility is the optimum, up to the gaps of two searches."""
    return math.isclose(utility, best.rsu.utility, rel_tol=share, abs_tol=1e-12)


def validating(game, best, folder):
    report = vf.validate(game)
    yield from report.problems
    report.save(folder / "report.json")
    if vf.load_result(folder / "report.json").to_dict() != report.to_dict():
        yield "the report changes when it is saved"


def auditing(game, best, folder):
    yield from vf.audit(game, best).faults


def saving(game, best, folder):
    best.save(folder / "best.json")
    opened = vf.load_result(folder / "best.json")
    if (opened.to_dict(), opened.to_latex()) != (best.to_dict(), best.to_latex()):
        yield "the result changes when it is saved"


def responding(game, best, folder):
    if best.rsu.price:
        server, scale = vf.respond(game, best.rsu.price).server, best.users.freq.sum()
        if abs(server.bought - best.server.bought) > 1e-3 * scale:
            yield f"the order is {server.bought}, not {best.server.bought}"


def listing_intervals(game, best, folder):
    if c := best.rsu.price:
        rows = vf.true_intervals(game)
        near = [x for x in rows if x.c_low <= c * (1 + 1e-3) and c <= x.c_high * (1 + 1e-3)]
        served, counts = best.users.offloads.sum(), [row.served for row in near]
        if not (near and min(counts) <= served <= max(counts)):  # at a tie, any count between
            yield f"{served} users are served, not {counts}"


def signing(game, best, folder):
    signed = vf.solve(game, contract=best.contract)
    if not is_within(signed.rsu.utility, best, 1e-3):
        yield f"the RSU gets {signed.rsu.utility}, not {best.rsu.utility}"


def planning(game, best, folder):
    try:
        plan = vf.solve_slots([game], progress=no_progress)
    except vf.ModelError:  # a rule that has no meaning for a day is refused by name
        return
    if not is_within(plan.utility, best):
        yield f"the RSU gets {plan.utility}, not {best.rsu.utility}"


def comparing(game, best, folder):
    rows = vf.baselines(game)
    if not is_within(rows["rsu.utility"].iloc[0], best):
        yield f"the RSU gets {rows['rsu.utility'].iloc[0]}, not {best.rsu.utility}"
    if beyond_paper(getattr(game, "scenario", game)):  # which the paper's method refuses
        rows = rows.drop("paper")
    yield from rows["reason"][rows["status"] == "failed"]


def drawing(game, best, folder):
    vf.validate(game).write_html(folder / "report.html")
    lines = vf.plot_prices(game).get_lines()
    plt.close("all")
    if best.rsu.price and not lines:
        yield "nothing is drawn"


FEATURES = (
    validating,
    auditing,
    saving,
    responding,
    listing_intervals,
    signing,
    planning,
    comparing,
    drawing,
)


def faults(seed, features=FEATURES):
    """What each feature gets wrong on this game, or raises."""
    game, found = random_game(seed), []
    best = vf.solve(game)
    if not best.converged:
        return [f"not converged: {best.notes[0]}"]
    with tempfile.TemporaryDirectory() as folder:
        for feature in features:
            try:
                found += [f"{feature.__name__}: {x}" for x in feature(game, best, Path(folder))]
            except Exception as error:
                found.append(f"{feature.__name__}: {error!r}")
    return found
