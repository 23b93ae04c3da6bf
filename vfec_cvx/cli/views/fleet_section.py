"""Vehicle types as a [fleet] section, below comments that say what was read."""

import tomli_w

from vfec_cvx.scenario.fleet_types import FleetTypes
from vfec_cvx.scenario.loading import paper_spec

BAR = 40  # the longest bar of the histogram, in characters


def fleet_section(types: FleetTypes) -> str:
    """Valid TOML, so that the whole text can be appended to a scenario file."""
    comments = "".join(
        f"# {line}".rstrip() + "\n" for line in [*_account(types), "", *_histogram(types)]
    )
    learnt = {"stay": types.stay.tolist(), "count": types.count.tolist()}
    rest = {key: value for key, value in paper_spec()["fleet"].items() if key not in learnt}
    return (
        f"{comments}\n{tomli_w.dumps({'fleet': learnt})}"
        "# The records do not give these; they are the values of `vfec init`.\n"
        f"{tomli_w.dumps(rest)}"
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
    ends = [f"{60 * stay:g}" for stay in (0, *types.stay)]
    lines = [f"{'Type':>4}  {'Remaining, min':>16}  {'Vehicles':>10}"]
    for m, count in enumerate(types.count, 1):
        span = f"{ends[m - 1]} to {ends[m]}" if m < len(types.count) else f"over {ends[m - 1]}"
        bar = "*" * round(BAR * count / types.count.max())
        lines.append(f"{m:4}  {span:>16}  {count:10,.1f}  {bar}")
    return lines
