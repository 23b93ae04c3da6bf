"""What comes out of the paper's game: the records that the methods return."""

from vfec_cvx.market.results.equilibrium import Equilibrium as Equilibrium
from vfec_cvx.market.results.equilibrium import Reply as Reply
from vfec_cvx.market.results.parts import Contract as Contract
from vfec_cvx.market.results.parts import ModelInterval as ModelInterval
from vfec_cvx.market.results.parts import RsuResult as RsuResult
from vfec_cvx.market.results.parts import ServerResult as ServerResult
from vfec_cvx.market.results.parts import Trace as Trace
from vfec_cvx.market.results.parts import TrueInterval as TrueInterval
from vfec_cvx.market.results.parts import UsersResult as UsersResult
