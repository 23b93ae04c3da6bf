"""Hold many problems against answers found another way. The judges are in `oracles/`.

    python -m validation.campaigns [NAME]... [--share 0.1] [--first SEED] [--solver NAME] [--jobs N]

Without a name it runs them all. It exits with 1 if an answer is wrong, or if too many problems
are left *open*: without an answer, or with one that says itself that it did not converge.
"""

import argparse
import math
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import vfec_cvx as vf
from oracles import (
    benchmarks,
    delay_contracts,
    exact_games,
    known,
    law_games,
    manual_games,
    odd_contracts,
    plans,
    published_games,
    random_contracts,
    random_costs,
    random_days,
    random_games,
    random_rules,
    rival_games,
    ruled_games,
    stated_baselines,
    true_solution,
    whole_games,
    whole_number_games,
    wide_games,
)
from oracles.cases import SOLVERS
from vfec_cvx.verify.claims.listing import of_paper
from vfec_cvx.verify.counterexamples.spaces import trial_scenario

TRUE_CLAIMS = [f"lemma-{n}" for n in range(3, 7)]
TRUE_CLAIMS += [claim.id for claim in of_paper() if claim.id.endswith("-repaired")]


class Open(str):
    """A problem that got no sure answer, which is not a wrong one."""


class Error(NamedTuple):
    """A relative error, which is a fault past its limit."""

    label: str
    size: float
    limit: float


class Rate(NamedTuple):
    """Whether one problem has a quality that at least a share of such problems must have."""

    label: str
    is_met: bool
    least: float


class Campaign(NamedTuple):
    """`trial(seed, solver)` gives findings: an `Open`, an `Error`, a `Rate` or a fault's text."""

    trial: Callable
    size: int
    most_open: float = 0.0  # as a share of the problems


def measured(errors, limits):
    return [Error(label, float(size), limits[label]) for label, size in errors]


def marked(findings, sign_of_open):
    return [Open(x) if x.startswith(sign_of_open) else x for x in findings]


def known_problem(turn, solver):
    place, in_turn = divmod(turn, len(SOLVERS))
    judge, *arguments = known.PROBLEMS[place % len(known.PROBLEMS)]
    return measured(judge(*arguments, solver or SOLVERS[in_turn]), known.LIMITS)


def rules(seed, solver):
    """The solvers take turns, and each meets all six families."""
    found = ruled_games.trial(seed, solver or SOLVERS[seed // 6 % len(SOLVERS)])
    yield Error("outside the bounds", found.outside, 1e-6)
    if found.fault or not found.converged:
        yield found.fault or Open(f"not converged: {found}")


def laws(seed, solver):
    result, faults = law_games.trial(seed, solver)
    if faults or (result and result.converged):
        return faults
    return [Open(result.notes[0] if result else "refused, for want of an optimum")]


def knapsacks(seed, solver):
    converged, faults = whole_number_games.trial(seed, solver)
    return faults if converged else [*faults, Open("not converged")]


def contracts(seed, solver):
    faults = [*random_contracts.faults(seed, solver), *odd_contracts.faults(seed, solver)]
    return marked(faults, odd_contracts.REFUSED)


def delays(solver, seed, _):
    return marked(delay_contracts.faults(seed, solver), delay_contracts.NO_ANSWER)


def atoms(seed, _):
    found = random_rules.disagreement(seed)
    return [] if found in ("", "refused") else marked([found], "open")


def claims(seed, _):
    """The search's trials against Lemmas 3 to 6 and every repaired statement."""
    for result in vf.validate(trial_scenario(11, seed), only=TRUE_CLAIMS).claims:
        if result.verdict in ("fails", "inconclusive"):
            yield (str if result.verdict == "fails" else Open)(f"{result.id} {result.verdict}")


def games(trial, seed, solver):
    found = trial(seed, solver)
    yield from found.faults
    if found.is_open:
        yield Open(f"{found.family}: not found")
    if found.should_certify and trial not in (rival_games.rivals, rival_games.chains):
        is_certified = found.status == "certified"
        yield Rate("certified, with one leader's variable", is_certified, 0.9)
        if found.must_certify:
            yield Rate("certified, of contests and congestion games", is_certified, 1.0)


def published(place, solver):
    names = list(published_games.PROBLEMS)
    return marked(published_games.faults(names[place % len(names)], solver), "open")


def by_seed(judge):
    """For a judge that chooses its own solvers, and lists faults."""
    return lambda seed, _: marked(map(str, judge(seed)), "inconclusive")


def by_errors(judge, limits):
    """The same for one that gives errors by label."""
    return lambda seed, _: measured(judge(seed).items(), limits)


CAMPAIGNS = {
    "known": Campaign(known_problem, len(known.PROBLEMS) * len(SOLVERS)),
    "exact": Campaign(by_errors(exact_games.errors, exact_games.LIMITS), 2000),
    "general": Campaign(by_errors(exact_games.general_errors, exact_games.LIMITS), 2000),
    "rules": Campaign(rules, 3000, 0.005),
    "laws": Campaign(laws, 2400, 0.01),
    "knapsacks": Campaign(knapsacks, 500, 0.01),
    "costs": Campaign(by_seed(random_costs.faults), 600),
    "atoms": Campaign(atoms, 200, 0.05),
    "contracts": Campaign(contracts, 1000, 0.01),
    **{f"delays-{x.lower()}": Campaign(partial(delays, x), 1000, 0.01) for x in SOLVERS},
    "published": Campaign(published, len(published_games.PROBLEMS)),
    "games": Campaign(partial(games, random_games.trial), 1000, 0.01),
    "manual": Campaign(partial(games, manual_games.trial), 200, 0.01),
    "wide": Campaign(
        lambda seed, solver: marked(wide_games.faults(seed, solver), "open"), 300, 0.01
    ),
    "rivals": Campaign(partial(games, rival_games.rivals), 300, 0.05),
    "chains": Campaign(partial(games, rival_games.chains), 200, 0.05),
    "replies": Campaign(by_seed(ruled_games.own_replies), 500, 0.005),
    "solution": Campaign(by_seed(true_solution.alarms), 500),
    "claims": Campaign(claims, 2000, 0.01),
    "baselines": Campaign(by_errors(benchmarks.errors, benchmarks.LIMITS), 600),
    "stated-baselines": Campaign(by_errors(stated_baselines.errors, stated_baselines.LIMITS), 200),
    "planner": Campaign(by_seed(law_games.planner_faults), 400),
    "features": Campaign(by_seed(whole_games.faults), 60),
    "slots-exact": Campaign(by_errors(plans.exact, plans.LIMITS), 200),
    "slots-cvxpy": Campaign(by_errors(plans.cvxpy, plans.LIMITS), 24),
    "slots-rules": Campaign(by_errors(plans.rules, plans.LIMITS), 24),
    "slots-search": Campaign(by_errors(plans.search, plans.LIMITS), 180),
    "slots-known": Campaign(
        by_errors(plans.known, plans.LIMITS), len(random_days.DAYS) * len(SOLVERS)
    ),
}


def findings_of(name, solver, seed):
    try:
        return list(CAMPAIGNS[name].trial(seed, solver))
    except Exception as error:
        return [f"{type(error).__name__}: {error}"]


def passes(name, seeds, solver, pool):
    """Print each finding as it comes, and then the totals."""
    counts, worst, start = Counter(), defaultdict(float), time.monotonic()
    rates = defaultdict(list)
    for seed, found in zip(seeds, pool.map(partial(findings_of, name, solver), seeds), strict=True):
        for error in (x for x in found if isinstance(x, Error)):
            worst[error.label] = max(error.size, worst[error.label])
        for rate in (x for x in found if isinstance(x, Rate)):
            rates[rate.label, rate.least].append(rate.is_met)
        found = [x for x in found if not isinstance(x, Rate)]
        found = [x for x in found if not (isinstance(x, Error) and x.size <= x.limit)]
        if found:
            print(f"  {name} {seed}", *found[:3], sep="; ", flush=True)
            counts["open" if all(isinstance(x, Open) for x in found) else "wrong"] += 1
    for label, size in worst.items():
        print(f"  {label}: at worst {size:.1e}")
    for (label, least), met in rates.items():
        print(f"  {label}: {sum(met)} of {len(met)}")
        counts["short"] += sum(met) < least * len(met)
    print(
        f"{name}: of {len(seeds):,} problems, {counts['wrong']} are wrong and {counts['open']} "
        f"are left open ({time.monotonic() - start:.0f} s).",
        flush=True,
    )
    is_answered = counts["open"] <= CAMPAIGNS[name].most_open * len(seeds)
    return is_answered and not (counts["wrong"] or counts["short"])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(CAMPAIGNS))
    parser.add_argument("--share", type=float, default=1.0, help="of each campaign's size")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--solver", help="for the campaigns that take one")
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    for name in set(given.names) - CAMPAIGNS.keys():
        parser.error(f"there is no campaign {name!r}. Choose from: {', '.join(CAMPAIGNS)}.")
    verdicts = []
    with ProcessPoolExecutor(given.jobs) as pool:
        for name in given.names or CAMPAIGNS:
            count = math.ceil(given.share * CAMPAIGNS[name].size)
            seeds = range(given.first, given.first + count)
            verdicts.append(passes(name, seeds, given.solver, pool))
    sys.exit(not all(verdicts))


if __name__ == "__main__":
    main()
