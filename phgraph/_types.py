"""Type names shared by the packages."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray


class _Column(Protocol):
    """An array, or a series of pandas or polars."""

    def __array__(self) -> NDArray[Any]: ...
    def __len__(self) -> int: ...


class Graph(Protocol):
    """A directed graph of networkx."""

    def is_directed(self) -> bool: ...


class Sparse(Protocol):
    """A sparse array or matrix of scipy."""

    def tocsr(self) -> object: ...


Array: TypeAlias = NDArray[Any]
FloatArray: TypeAlias = NDArray[np.float64]
#: In public calls a `Scalar` gives a float, and `Numbers` give a `FloatArray`.
Scalar: TypeAlias = float | np.floating | np.integer
Numbers: TypeAlias = Sequence[ArrayLike] | _Column
#: A float for a scalar argument, and an array of the argument's shape otherwise.
Values: TypeAlias = Any
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | np.random.RandomState | None
Matrix: TypeAlias = ArrayLike | Sparse
#: What the methods note of their work, for the later questions of the same call.
Notes: TypeAlias = dict[Hashable, Any]
#: (source, target, rate) triples, or a frame with those columns.
Edges: TypeAlias = Iterable[Sequence[object]] | _Column
#: A state, or the probability of each. Keys are `Any` because a mapping is invariant in them:
#: ``Mapping[Hashable, float]`` would reject a ``dict[str, float]``.
Initial: TypeAlias = Hashable | Mapping[Any, float] | Numbers
