"""What comes out: the records that the methods return, as tables and as saved files."""

from vfec_cvx.results.equilibrium import Equilibrium as Equilibrium
from vfec_cvx.results.equilibrium import Reply as Reply
from vfec_cvx.results.origin import Origin as Origin
from vfec_cvx.results.parts import ConstraintResult as ConstraintResult
from vfec_cvx.results.parts import Contract as Contract
from vfec_cvx.results.parts import ModelInterval as ModelInterval
from vfec_cvx.results.parts import RsuResult as RsuResult
from vfec_cvx.results.parts import ServerResult as ServerResult
from vfec_cvx.results.parts import Trace as Trace
from vfec_cvx.results.parts import TrueInterval as TrueInterval
from vfec_cvx.results.parts import UsersResult as UsersResult
from vfec_cvx.results.saving import Result as Result
from vfec_cvx.values import Progress as Progress
from vfec_cvx.values import no_progress as no_progress
