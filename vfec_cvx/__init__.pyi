# The public names. `__init__.py` reads this list, and imports each name on first use.

from .contracts.menu import Menu as Menu
from .contracts.problem import Screening as Screening
from .errors import ModelError as ModelError
from .errors import ScenarioError as ScenarioError
from .errors import SolveError as SolveError
from .errors import UnboundedError as UnboundedError
from .games.game import Game as Game
from .games.play import Play as Play
from .market.results import Equilibrium as Equilibrium
from .market.results import Reply as Reply
from .methods import respond as respond
from .methods import solve as solve
from .methods import true_intervals as true_intervals
from .model import Model as Model
from .reference.laws import utilities as utilities
from .reference.users.law import Utility as Utility
from .result_files import load_result as load_result
from .scenario import Scenario as Scenario
from .scenario.fleet_types import fleet_from_stays as fleet_from_stays
from .scenario.loading import load as load
from .scenario.loading import paper_scenario as paper_scenario
from .studies.baselines import baselines as baselines
from .studies.replication.figures import figure_data as figure_data
from .studies.replication.figures import plot_figure as plot_figure
from .studies.replication.trends import check_trends as check_trends
from .studies.slots.planning import solve_slots as solve_slots
from .studies.sweeps.sweep import sweep as sweep
from .studies.sweeps.sweep_plot import plot_sweep as plot_sweep
from .studies.sweeps.sweep_table import sweep_to_latex as sweep_to_latex
from .verify.audit import audit as audit
from .verify.claim import claim as claim
from .verify.counterexamples.finder import search as search
from .verify.outcome import outcome as outcome
from .verify.solution import Solution as Solution
from .verify.validator import validate as validate
from .verify.views.price_curves import plot_prices as plot_prices

__version__: str
