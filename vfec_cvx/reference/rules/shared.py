"""The rules of the one contract that many slots share."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

from vfec_cvx.errors import ModelError
from vfec_cvx.reference import stages
from vfec_cvx.reference.rules.applied import Rules
from vfec_cvx.reference.rules.pattern import Pattern
from vfec_cvx.reference.rules.reading import Function, Reading
from vfec_cvx.scenario import Fleet

Key: TypeAlias = tuple[str, str, Any]  # a rule's kind, its name, and what it says


def menu_rules(fleet: Fleet, by_slot: Mapping[str, Rules]) -> Rules:
    """Every slot's rules of the RSU, as one set. A rule that several slots have counts once."""
    quantities = stages.sale(fleet).quantities
    ours = {variable.id for quantity in quantities.values() for variable in quantity.variables()}
    merged: dict[str, dict[str, Function]] = {"constraint": {}, "cost": {}}
    seen: set[Key] = set()
    lender = ""  # the slot whose rules have variables of their own
    for slot, rules in by_slot.items():
        if not rules.keeps("supply"):
            raise ModelError(
                f"{slot}: the RSU's constraint 'supply' is removed, but a plan is the choice of a "
                "supply. Keep it."
            )
        added = rules.apply(quantities)
        kinds = {"constraint": added.constraints, "cost": added.costs}
        for kind, name, reading in ((k, *item) for k in kinds for item in kinds[k].items()):
            has_variable = any(x.id not in ours for p in reading.parts for x in p.variables())
            _require_on_menu(slot, reading)
            if (key := (kind, name, Pattern(reading.parts).content)) in seen:
                continue
            if (kind == "cost" and name in merged[kind]) or (
                has_variable and (lender := lender or slot) != slot
            ):
                raise ModelError(
                    f"{slot}: {reading.label} is not as in an earlier slot, but the slots share "
                    "one contract. Give them all the same rule, or give it to only one."
                )
            seen.add(key)
            rule = getattr(rules, f"{kind}s")[name]
            merged[kind][f"{name} ({slot})" if name in merged[kind] else name] = rule
    removed = frozenset(name for rules in by_slot.values() for name in rules.removed)
    return replace(Rules("rsu", removed), constraints=merged["constraint"], costs=merged["cost"])


def _require_on_menu(slot: str, reading: Reading) -> None:
    if used := [name for name in stages.SALE if name in reading.uses]:
        raise ModelError(
            f"{slot}: {reading.label} uses `{used[0]}`, which changes from slot to slot. A plan "
            "takes the RSU's rules on the menu only, such as on `total_rent` or `freq`. Remove "
            "it, or write it for the server, on `bought` or `payment`."
        )
