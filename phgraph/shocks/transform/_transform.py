"""φ(s) = E exp(−sS) and its derivatives, by one sweep up the tree and one down."""

import math
from collections.abc import Callable
from contextvars import copy_context
from typing import Literal, TypeVar

import numpy as np

from ..._limits import require_memory
from ..._progress import Progress
from ..._types import Array
from ...linalg.primitives import run_threaded
from ._block import BlockTransform, Forward
from ._cost import require_time, sweep_seconds
from ._leaves import Leaves
from ._loops import uses_leaf_loops
from ._mesh import ORDER, MeshShape, Standing
from ._points import Points
from ._tree import Block, Cell, ShockTree

T = TypeVar("T")
#: φ(s); E[X_i exp(−sS)] for each component; or the derivative of φ(s) in each rate.
Quantity = Literal["value", "lifetimes", "rates"]

# Points are swept in batches whose arrays take about this many bytes, and of at most this many.
_BATCH_BYTES, _BATCH_POINTS = 2**28, 32
_CACHE_BYTES = 2**22
# A small transform has at most this many entries for each point.
_SMALL_ENTRIES = 2**16
# Threads pay from as many entries as this many times the states of a chain.
_ENTRIES_PER_STATE = 64


class Transform:
    """The transform on one mesh. Results are divided by φ(tilt), whose logarithm is `log_value`."""

    def __init__(
        self,
        tree: ShockTree,
        tilt: float,
        shape: MeshShape,
        refinement: int,
        step: float,
    ) -> None:
        self._tree, self._mesh = tree, shape.mesh(refinement)
        times = self._mesh.times
        # No mean lifetime under the tilt is less than this.
        self._short_lives = 1 / (tree.total_rates + max(tilt, 0.0) * tree.weights.sum())
        #: Whether it is worth keeping, with its products, from the values for their derivatives.
        self.is_small = len(times) * (len(tree.weights) + row_count(tree)) <= _SMALL_ENTRIES
        self._products: dict[tuple[int, range], list[Array | None]] = {}
        require_memory(
            len(times) * (32.0 * len(tree.weights) + 24.0 * state_count(tree)), "The transform"
        )

        def leaves_of(cell: Cell, times: Array, in_loops: bool) -> Leaves | None:
            if not len(cell.leaves):
                return None
            rates, weights = tree.own_rates[cell.leaves], tree.weights[cell.leaves]
            return Leaves(rates, weights, tilt, times, step, in_loops)

        in_loops = uses_leaf_loops(len(tree.nested_leaves), len(times))
        self._leaves = [
            [leaves_of(cell, times, in_loops) for cell in block.cells] for block in tree.blocks
        ]
        self._blocks: list[BlockTransform] = []
        with np.errstate(all="ignore"):  # What overflows fails the comparison of two meshes.
            for block, leaves in zip(tree.blocks, self._leaves, strict=True):
                scales = np.array(list(map(self._log_scale, block.cells, leaves)))
                rates = tree.shocks.rates[block.shocks]
                self._blocks.append(BlockTransform(block.unions, rates, scales, self._mesh))
        # Nothing hits the root, so it is needed at one late time only.
        self._root_leaves = None
        if len(tree.root.leaves):
            self._root_leaves = leaves_of(tree.root, np.array([shape.horizon(refinement)]), False)
        self.log_value = float(sum(self._blocks[b].log_scale[-1] for b in tree.root.children))
        if self._root_leaves:
            self.log_value += float(self._root_leaves.log_scale[0])

    def at(self, points: Points, quantity: Quantity) -> Array:
        """A row for each point; a column for each component or rate, and one for the value."""
        tree, times = self._tree, len(self._mesh.times)
        # Each block has a value and a derivative. One of overlapping shocks keeps all its arrays.
        rows = sum(2 * _rows(block) if len(block.shocks) > 1 else 2 for block in tree.blocks)
        bytes_per_point = 16.0 * times * rows + 100.0 * len(tree.weights)
        # A block of overlapping shocks reads its arrays many times, so they should stay cached.
        largest = 16.0 * times * max(map(_rows, tree.blocks), default=0)
        length = min(_BATCH_BYTES // bytes_per_point, _CACHE_BYTES // max(largest, 1.0))
        length = int(np.clip(length, 1, _BATCH_POINTS))
        require_memory(2 * length * bytes_per_point, "The transform")
        length = math.ceil(len(points) / math.ceil(len(points) / length))  # Equal shares.
        batches = [points[start : start + length] for start in range(0, len(points), length)]
        entries = len(points) * times * (len(tree.weights) + row_count(tree))
        with Progress("points of the transform", len(points)) as progress:

            def sweep(batch: Points) -> Array:
                with np.errstate(all="ignore"):
                    result = self._sweep(batch, quantity)
                progress.advance(len(batch))
                return result

            return np.vstack(_threaded_map(sweep, batches, entries // _ENTRIES_PER_STATE))

    def standing(self) -> Standing:
        """How likely the common shocks are to have spared each component, under the tilt."""
        tree = self._tree
        chances = np.array([block.standing for block in self._blocks]).clip(max=1.0)
        homes = np.zeros(len(tree.weights), dtype=int)
        for position in reversed(range(len(tree.blocks))):
            for cell in tree.blocks[position].cells:
                chances[cell.children] *= chances[position]
                homes[cell.leaves] = position
        return Standing(self._mesh.times, np.nan_to_num(chances, nan=1.0), homes)

    def _log_scale(self, cell: Cell, leaves: Leaves | None) -> Array:
        scales = [self._blocks[child].log_scale for child in cell.children]
        return np.sum([*scales, leaves.log_scale] if leaves else scales, axis=0)

    def _sweep(self, points: Points, quantity: Quantity) -> Array:
        tree = self._tree
        values: dict[int, Array] = {}
        passes: dict[int, tuple[Forward, list[Array | None]]] = {}
        for position, block in enumerate(tree.blocks):
            forward, own = self._forward(position, points, values)
            values[position] = forward.value
            if quantity == "value":
                for cell in block.cells:
                    for child in cell.children:
                        del values[child]
            elif self.is_small or len(block.shocks) > 1:
                passes[position] = forward, own
        outside = self._root_leaves.product(points) if self._root_leaves else None
        if quantity == "value":
            return _product(outside, [values[child][:, -1:] for child in tree.root.children])
        return self._sweep_down(points, quantity == "rates", values, passes, outside)

    def _forward(
        self, position: int, points: Points, values: dict[int, Array]
    ) -> tuple[Forward, list[Array | None]]:
        """One block from the values of its children; and the product of each cell's leaves."""
        key = position, points.indices
        own = self._products.get(key)
        if own is None:
            own = [leaves.product(points) if leaves else None for leaves in self._leaves[position]]
            if self.is_small and points.step:
                self._products[key] = own
        cells = [
            _product(mine, [values[child] for child in cell.children])
            for cell, mine in zip(self._tree.blocks[position].cells, own, strict=True)
        ]
        return self._blocks[position].forward(np.array(cells)), own

    def _sweep_down(
        self,
        points: Points,
        in_rates: bool,
        values: dict[int, Array],
        passes: dict[int, tuple[Forward, list[Array | None]]],
        outside: Array | None,
    ) -> Array:
        tree = self._tree
        of_leaves = np.empty((len(tree.weights), len(points)), dtype=complex)
        of_shocks = np.empty((len(tree.shocks.rates), len(points)), dtype=complex)
        slopes: dict[int, Array] = {}

        def pass_down(cell: Cell, leaves: Leaves | None, mine: Array | None, slope: Array) -> None:
            """From the derivative in a cell to those in its blocks and its leaves."""
            count = slope.shape[1]  # The root has only the last time.
            factors = [values.pop(child)[:, -count:] for child in cell.children]
            weighted = slope if mine is None else slope * mine
            slopes.update(zip(cell.children, _all_but_one(weighted, factors), strict=True))
            if leaves:
                whole = _product(weighted, factors)
                floor = self._short_lives[cell.leaves]
                of_leaves[cell.leaves] = leaves.derivatives(points, whole, in_rates, floor)

        pass_down(tree.root, self._root_leaves, outside, np.ones((len(points), 1), dtype=complex))
        for position in reversed(range(len(tree.blocks))):
            block = tree.blocks[position]
            if position not in passes:
                passes[position] = self._forward(position, points, values)
            forward, own = passes.pop(position)
            slope = slopes.pop(position)
            slope = np.pad(slope, ((0, 0), (forward.value.shape[1] - slope.shape[1], 0)))
            in_cells, of_shocks[block.shocks] = self._blocks[position].backward(forward, slope)
            for part in zip(block.cells, self._leaves[position], own, in_cells, strict=True):
                pass_down(*part)
        if not in_rates:
            return of_leaves.T
        of_shocks[tree.own_shocks] = of_leaves[tree.owners]
        return of_shocks.T


def at_tilt(tree: ShockTree, tilt: float, shape: MeshShape, refinement: int = 0) -> Transform:
    """A transform that is wanted only at the real tilt."""
    require_time(tree, sweep_seconds(tree, 1, shape.panel_count(refinement) * ORDER))
    return Transform(tree, tilt, shape, refinement, 0.0)


def state_count(tree: ShockTree) -> int:
    return sum(block.most_states for block in tree.blocks)


def row_count(tree: ShockTree) -> int:
    """The arrays over points and times that a sweep up the tree makes."""
    return sum(map(_rows, tree.blocks))


def _rows(block: Block) -> int:
    return block.unions.size + block.unions.jumps.product_count + len(block.cells) + 1


def _product(first: Array | None, others: list[Array]) -> Array:
    factors = others if first is None else [first, *others]
    total = factors[0]
    for factor in factors[1:]:
        total = total * factor
    return total


def _all_but_one(first: Array, factors: list[Array]) -> list[Array]:
    """`first` times all factors but each in turn, without dividing by one that may be zero."""
    products = []
    for factor in factors:
        products.append(first)
        first = first * factor
    later: Array | float = 1.0
    for index in reversed(range(1, len(factors))):
        later = later * factors[index]
        products[index - 1] = products[index - 1] * later
    return products


def _threaded_map(function: Callable[[Points], T], batches: list[Points], size: int) -> list[T]:
    """The batches do not depend on the number of threads, and so nor do the digits."""
    results: dict[int, T] = {}
    waiting = list(reversed(range(len(batches))))
    context = copy_context()

    def work(thread: int, threads: int, scratch: Array) -> None:
        try:
            while waiting:
                try:
                    index = waiting.pop()
                except IndexError:  # Another thread took the last.
                    return
                results[index] = context.copy().run(function, batches[index])
        finally:
            waiting.clear()  # After Ctrl-C or an error, the other threads stop too.

    run_threaded(work, size if len(batches) > 1 else 0)
    return [results[index] for index in range(len(batches))]
