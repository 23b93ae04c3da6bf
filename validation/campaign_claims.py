"""The search's trials against Lemmas 3 to 6 and every repaired statement.

python validation/campaign_claims.py [EXERCISED]

Each claim is tried until that many trials have exercised it. The claims share each trial's solves.
"""

import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import count

from vfec_cvx.convex.solver import Solver
from vfec_cvx.verify.claims.listing import of_paper, select
from vfec_cvx.verify.counterexamples.spaces import trial_scenario
from vfec_cvx.verify.evidence import Evidence

CLAIMS = [f"lemma-{n}" for n in range(3, 7)] + [
    c.id for c in of_paper() if c.id.endswith("-repaired")
]
BATCH = 200


def verdicts(ids, trial):
    evidence = Evidence(trial_scenario(11, trial), Solver())
    return [claim.judge(evidence).verdict for claim in select(only=ids)]


if __name__ == "__main__":
    wanted, counts = int(sys.argv[1]) if sys.argv[1:] else 2000, defaultdict(Counter)
    with ProcessPoolExecutor() as pool:
        for start in count(0, BATCH):
            ids = [c for c in CLAIMS if counts[c]["holds"] + counts[c]["fails"] < wanted]
            if not ids:
                break
            batch = pool.map(partial(verdicts, ids), range(start, start + BATCH), chunksize=5)
            for trial, found in enumerate(batch, start):
                for claim, verdict in zip(ids, found, strict=True):
                    counts[claim][verdict] += 1
                    if verdict in ("fails", "inconclusive"):
                        print(f"trial {trial}: {claim} {verdict}", flush=True)
    for claim in CLAIMS:
        print(claim, dict(counts[claim]))
    sys.exit(any(counts[claim]["fails"] for claim in CLAIMS))
