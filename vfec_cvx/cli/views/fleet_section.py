"""Vehicle types as a [fleet] section, below comments that say what was read."""

from itertools import pairwise

import tomli_w

from vfec_cvx.scenario.fleet_types import FleetTypes
from vfec_cvx.scenario.loading import paper_spec

BAR = 40  # the longest bar of the histogram, in characters
BY_GROUP = "# Each may be a table with one number a group, as in { car = 1, bus = 4 }.\n"


def fleet_section(types: FleetTypes) -> str:
    """Valid TOML, so that the whole text can be appended to a scenario file."""
    comments = "".join(
        f"# {line}".rstrip() + "\n" for line in [*_account(types), "", *_histogram(types)]
    )
    learnt = {"stay": types.stay.tolist(), "count": types.count.tolist()}
    learnt |= {"group": list(types.group)} if types.group else {}
    rest = {key: value for key, value in paper_spec()["fleet"].items() if key not in learnt}
    return (
        f"{comments}\n{tomli_w.dumps({'fleet': learnt})}"
        "# The records do not give these; they are the values of `vfec init`.\n"
        f"{BY_GROUP if types.group else ''}{tomli_w.dumps(rest)}"
    )


def _account(types: FleetTypes) -> list[str]:
    facts = {role.capitalize(): repr(name) for role, name in types.columns.items()}
    if types.date_order:
        facts["Date order"] = types.date_order
    facts["Rows used"] = f"{types.used:,} of {types.rows:,}"
    reasons = ", ".join(f"{reason}: {count:,}" for reason, count in types.skipped_by_reason.items())
    facts["Rows skipped"] = f"{types.skipped:,} ({reasons})" if reasons else "0"
    facts["Median stay"] = f"{types.median_minutes:,.2f} min"
    if types.present is not None:
        facts["Present"] = f"{types.present:,} vehicles at that time, over all days"
    return [f"{label + ':':14}{fact}" for label, fact in facts.items()]


def _histogram(types: FleetTypes) -> list[str]:
    size = len(types.stay) // len(set(types.group or [""]))  # the types of one group
    ends = [f"{60 * stay:g}" for stay in (0, *types.stay[:size])]
    spans = [*(f"{low} to {high}" for low, high in pairwise(ends[:-1])), f"over {ends[-2]}"]
    lines = [f"{'Type':>4}  {'Remaining, min':>16}  {'Vehicles':>10}"]
    for m, count in enumerate(types.count):
        if types.group and m % size == 0:
            lines.append(f"Group {types.group[m]!r}")
        bar = "*" * round(BAR * count / types.count.max())
        lines.append(f"{m + 1:4}  {spans[m % size]:>16}  {count:10,.1f}  {bar}")
    return lines
