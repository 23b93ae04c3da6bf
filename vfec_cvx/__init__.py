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
    from vfec_cvx.inputs.stays import fleet_from_stays as fleet_from_stays
    from vfec_cvx.methods import respond as respond
    from vfec_cvx.methods import solve as solve
    from vfec_cvx.output.plots import plot_prices as plot_prices
    from vfec_cvx.output.sweep_plot import plot_sweep as plot_sweep
    from vfec_cvx.reference.model import Model as Model
    from vfec_cvx.results import Equilibrium as Equilibrium
    from vfec_cvx.results import Reply as Reply
    from vfec_cvx.scenario import Scenario as Scenario
    from vfec_cvx.studies.baselines import baselines as baselines
    from vfec_cvx.studies.figures import figure_data as figure_data
    from vfec_cvx.studies.figures import plot_figure as plot_figure
    from vfec_cvx.studies.sweep import sweep as sweep
    from vfec_cvx.studies.trends import check_trends as check_trends
    from vfec_cvx.verify.audit import audit as audit
    from vfec_cvx.verify.claim import claim as claim
    from vfec_cvx.verify.outcome import outcome as outcome
    from vfec_cvx.verify.search import search as search
    from vfec_cvx.verify.validator import validate as validate

_HOMES = {
    "Equilibrium": "results",
    "Model": "reference.model",
    "ModelError": "errors",
    "Reply": "results",
    "Scenario": "scenario",
    "ScenarioError": "errors",
    "SolveError": "errors",
    "UnboundedError": "errors",
    "audit": "verify.audit",
    "baselines": "studies.baselines",
    "check_trends": "studies.trends",
    "claim": "verify.claim",
    "figure_data": "studies.figures",
    "fleet_from_stays": "inputs.stays",
    "load": "inputs.files",
    "outcome": "verify.outcome",
    "paper_scenario": "inputs.files",
    "plot_figure": "studies.figures",
    "plot_prices": "output.plots",
    "plot_sweep": "output.sweep_plot",
    "respond": "methods",
    "search": "verify.search",
    "solve": "methods",
    "sweep": "studies.sweep",
    "true_intervals": "exact",
    "validate": "verify.validator",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'vfec_cvx' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"vfec_cvx.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
