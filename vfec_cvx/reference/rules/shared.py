"""The rules of the one contract that many slots share."""

from collections.abc import Hashable, Mapping

from vfec_cvx.errors import ModelError
from vfec_cvx.formulas.applied import Rules
from vfec_cvx.formulas.pattern import Pattern
from vfec_cvx.formulas.reading import Reading
from vfec_cvx.reference import stages
from vfec_cvx.reference.rules.roles import RSU
from vfec_cvx.scenario import Fleet


def menu_rules(fleet: Fleet, by_slot: Mapping[str, Rules]) -> Rules:
    """Every slot's rules of the RSU, as one set. A rule that several slots have counts once."""
    quantities = stages.sale(fleet).quantities
    ours = {variable.id for quantity in quantities.values() for variable in quantity.variables()}
    merged = Rules(RSU, frozenset(name for rules in by_slot.values() for name in rules.removed))
    seen: set[Hashable] = set()
    lender = ""  # the slot whose rules have variables of their own
    for slot, rules in by_slot.items():
        if not rules.keeps("supply"):
            raise ModelError(
                f"{slot}: the RSU's constraint 'supply' is removed, but a plan is the choice of a "
                "supply. Keep it."
            )
        for reading in rules.apply(quantities).readings:
            _require_on_menu(slot, reading)
            if (key := (reading.label, Pattern(reading.parts).content)) in seen:
                continue
            kind, name, rule = rules.added[reading.label]
            is_taken = reading.label in merged.added
            has_variable = any(x.id not in ours for p in reading.parts for x in p.variables())
            if (kind == "cost" and is_taken) or (
                has_variable and (lender := lender or slot) != slot
            ):
                raise ModelError(
                    f"{slot}: {reading.label} is not as in an earlier slot, but the slots share "
                    "one contract. Give them all the same rule, or give it to only one."
                )
            seen.add(key)
            merged = merged.with_rule(kind, f"{name} ({slot})" if is_taken else name, rule)
    return merged


def _require_on_menu(slot: str, reading: Reading) -> None:
    if used := [name for name in stages.SALE if name in reading.uses]:
        raise ModelError(
            f"{slot}: {reading.label} uses `{used[0]}`, which changes from slot to slot. A plan "
            "takes the RSU's rules on the menu only, such as on `total_rent` or `freq`. Remove "
            "it, or write it for the server, on `bought` or `payment`."
        )
