"""The vehicular fog-edge computing game of Li et al. (2022): model, validator and equilibrium.

The names below are the public interface. Each is imported on first use, so that a program pays
for CVXPY, pandas or Matplotlib only if it needs them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from vfec_cvx.errors import ModelError as ModelError
    from vfec_cvx.errors import ScenarioError as ScenarioError
    from vfec_cvx.errors import SolveError as SolveError
    from vfec_cvx.errors import UnboundedError as UnboundedError
    from vfec_cvx.exact import true_intervals as true_intervals
    from vfec_cvx.inputs.files import load as load
    from vfec_cvx.inputs.files import paper_scenario as paper_scenario
    from vfec_cvx.methods import respond as respond
    from vfec_cvx.methods import solve as solve
    from vfec_cvx.results import Equilibrium as Equilibrium
    from vfec_cvx.results import Reply as Reply
    from vfec_cvx.scenario import Scenario as Scenario

_HOMES = {
    "Equilibrium": "results",
    "ModelError": "errors",
    "Reply": "results",
    "Scenario": "scenario",
    "ScenarioError": "errors",
    "SolveError": "errors",
    "UnboundedError": "errors",
    "fleet_from_stays": "inputs.stays",
    "load": "inputs.files",
    "paper_scenario": "inputs.files",
    "respond": "methods",
    "solve": "methods",
    "true_intervals": "exact",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'vfec_cvx' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"vfec_cvx.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
