"""Each field's unit, and warnings for plain numbers that look like SI instead."""

import warnings
from collections.abc import Container, Mapping
from typing import Any

import numpy as np

# The paper's unit for each field that has one.
FIELD_UNITS = {
    "users.cycles": "Mcycles",
    "users.cycles_per_bit": "cycles/bit",
    "users.data": "kbit",
    "users.rate": "Mbit/s",
    "users.local_freq": "GHz",
    "users.deadline": "ms",
    "users.min_purchase": "GHz",
    "server.capacity": "GHz",
    "fleet.capacity": "GHz",
    "fleet.stay": "h",
}
# Field: the range in which a value is believable, the SI unit, and that unit in the paper's.
BELIEVABLE = {
    "users.cycles": (0, 1e5, "cycles", 1e-6),
    "users.data": (0, 1e5, "bit", 1e-3),
    "users.rate": (0, 1e5, "bit/s", 1e-6),
    "users.local_freq": (0, 1e5, "Hz", 1e-9),
    "users.deadline": (0.02, np.inf, "s", 1e3),
    "users.min_purchase": (0, 1e5, "Hz", 1e-9),
    "server.capacity": (0, 1e8, "Hz", 1e-9),
    "server.capacitance": (1e-15, np.inf, "Hz", 1e9),
    "fleet.capacity": (0, 1e5, "Hz", 1e-9),
    "fleet.capacitance": (1e-15, np.inf, "Hz", 1e9),
    "fleet.stay": (0, 1e3, "s", 1 / 3600),
}


def warn_if_si(sections: Mapping[str, Any], with_units: Container[str]) -> None:
    """Warn of each field whose size suggests SI, except those that were given `with_units`."""
    for name, (low, high, si_unit, ratio) in BELIEVABLE.items():
        section, key = name.split(".")
        value = getattr(sections[section], key)
        if isinstance(value, np.ndarray) and section == "users":
            value = max(value[:: value.size // 8 + 1].tolist())  # of a few, so the cost stays flat
        elif isinstance(value, np.ndarray):
            value = value.min() if low else value.max()
        if low <= value < high or not value or name in with_units:
            continue
        if unit := FIELD_UNITS.get(name):
            reading = f"a plain number is read as {unit}"
            remedy = f'write "{value:g} {si_unit}", or {value * ratio:g}'
        else:
            exponent = sections[section].energy_exponent
            ratio **= min(exponent, 30)  # more would overflow
            reading = f"energy is k f{'²' if exponent == 2 else f'^{exponent:g}'} with f in GHz"
            remedy = f"multiply it by {ratio:g}, which gives {value * ratio:g}"
        warnings.warn(
            f"{name} has the value {value:g}, which looks like SI, but {reading}. "
            f"If it is meant for {si_unit}, {remedy}.",
            stacklevel=4,
        )
