"""Linear solves with a sub-generator, accurate entry by entry. Start at `_choice.py`."""

from ._choice import CyclicSolvers, SolveCost
from ._ordering import search_shape
from ._solver import Solver
from ._succession import Succession
from ._triangular import Triangular

__all__ = ["CyclicSolvers", "SolveCost", "Solver", "Succession", "Triangular", "search_shape"]
