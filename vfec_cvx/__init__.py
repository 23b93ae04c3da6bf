"""The vehicular fog-edge computing game of Li et al. (2022): model, validator and equilibrium.

The public names are listed in `__init__.pyi`. Each is imported on first use, so that a program
pays for CVXPY, pandas or Matplotlib only if it needs them.
"""

import lazy_loader

__version__ = "0.4.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
