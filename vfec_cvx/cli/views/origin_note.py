"""Where a saved result came from, in a few lines."""

from vfec_cvx.results import Origin


def origin_note(origin: Origin) -> str:
    """The method, the solver, the rules and the versions, as far as the file has them."""
    facts: dict[str, list[str | None]] = {
        "Method": [origin.method],
        "Solver": [origin.solver],
        "Options": [f"{name}={value}" for name, value in origin.options.items()],
        "Rules": [f"{rule.name!r} ({rule.player}, {rule.kind})" for rule in origin.rules],
        "Versions": [f"{name} {version}" for name, version in origin.versions.items()],
    }
    lines = [f"{label}: {', '.join(map(str, xs))}." for label, xs in facts.items() if any(xs)]
    return "\n".join(lines) or "The file has no scenario, rules or versions. --save keeps them."
