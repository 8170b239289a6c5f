"""Linear solves with a sub-generator, accurate entry by entry. Start at `_choice.py`."""

from ._choice import CyclicSolvers, SolveCost
from ._ordering import search_shape
from ._solver import Solver
from ._triangular import Triangular

__all__ = ["CyclicSolvers", "SolveCost", "Solver", "Triangular", "search_shape"]
