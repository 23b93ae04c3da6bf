"""Regenerate the catalogue: one minimal counterexample for each false claim of the paper, and a
table of how often each claim holds in each family of scenarios.

    python validation/catalogue.py [SCENARIOS_PER_FAMILY]
"""

import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import vfec_cvx as vf
from vfec_cvx.verify.counterexamples.refute import PROVERS
from vfec_cvx.verify.families import FAMILIES, random_scenario

FOLDER = Path(__file__).with_suffix("")


def counterexample(claim):
    """The plainest of a few seeds' results."""
    results = [vf.search(claim, seed=seed, trials=2000) for seed in range(3)]
    best = min((r for r in results if r.found), key=lambda result: len(repr(result.scenario)))
    best.save(FOLDER / f"{claim}.toml")
    return f"| [{claim}]({claim}.toml) | {best.proof} |"


def verdicts(job):
    return {claim.id: claim.verdict for claim in vf.validate(random_scenario(*job)).claims}


def share(counts):
    judged = counts["holds"] + counts["fails"]
    doubt = f", {counts['inconclusive']} inconclusive" if counts["inconclusive"] else ""
    return f"{counts['holds']}/{judged}{doubt}"


def main(size):
    FOLDER.mkdir(exist_ok=True)
    jobs, counts = list(product(FAMILIES, range(size))), defaultdict(Counter)
    with ProcessPoolExecutor() as pool:
        proofs = list(pool.map(counterexample, PROVERS))
        for (family, _), found in zip(jobs, pool.map(verdicts, jobs, chunksize=5), strict=True):
            for claim, verdict in found.items():
                counts[claim, family][verdict] += 1
    lines = [
        "# Catalogue of counterexamples",
        "",
        "Written by `python validation/catalogue.py`. Replay one with `vfec validate FILE`.",
        "",
        "| claim | argument, confirmed in exact arithmetic |",
        "|---|---|",
        *proofs,
        "",
        "## How often each claim holds",
        "",
        f"Of {size} random scenarios a family: those on which it holds, out of those on which it",
        "applies. It fails on a scenario if it fails at any one price. The families:",
        "",
        *(f"- **{name}**: {make.__doc__}" for name, make in FAMILIES.items()),
        "",
        f"| claim | {' | '.join(FAMILIES)} |",
        "|---|" + "--:|" * len(FAMILIES),
        *(f"| {c} | {' | '.join(share(counts[c, f]) for f in FAMILIES)} |" for c in found),
    ]
    (FOLDER / "README.md").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
