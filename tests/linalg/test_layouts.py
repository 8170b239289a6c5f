"""The forms in which compiled steps read a matrix: each gives the bits of numpy's step."""

import numpy as np
import pytest
import scipy.sparse as sp
from bits import assert_same_bits
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_array_equal

from phgraph.linalg.operators import Rates, SparseGenerator, Walk
from phgraph.linalg.operators._diagonals import seems_diagonal
from phgraph.linalg.operators._layout import in_bands
from phgraph.linalg.primitives import BAND, _threads

pytest.importorskip("numba")


def banded(size, offsets, distinct, density=1.0, seed=0):
    rng = np.random.default_rng(seed)
    rates = rng.random(distinct)
    lengths = size - np.abs(offsets)
    diagonals = [rng.choice(rates, n) * (rng.random(n) < density) for n in lengths]
    matrix = sp.diags_array(diagonals, offsets=offsets, format="csr")
    matrix.eliminate_zeros()
    return matrix


def layout_after_checking(matrix, forward):
    size = matrix.shape[0]
    rng = np.random.default_rng(1)
    exits, clock = np.arange(size) % 100 // 99 / 7, 1 + np.arange(size) // 5000 / 3
    generator = SparseGenerator(Rates(matrix, exits), clock)
    x, previous = rng.random((2, size))

    def walked(compiled_from):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(_threads, "COMPILED_FROM", compiled_from)
            walk = Walk(3, forward, 1.5, 0.5, absorbing=True)
            return generator.walk(x.copy(), previous.copy(), walk)

    for found, expected in zip(walked(0), walked(2**62), strict=True):
        assert_same_bits(found, expected, rtol=1e-13, atol=1e-13)
    return generator._steps._layout(forward)


MATRICES = {
    "a queue": lambda: banded(2049, [-1, 1], 1),
    "a grid with a long vector": lambda: banded(40_000, [-200, -1, 1, 200], 1),
    "every rate distinct": lambda: banded(9000, [-4000, -70, -1, 3, 64], 10**6),
    "more patterns than are looked for": lambda: banded(40_000, np.arange(1, 11), 2, 0.9),
    "rows of three runs": lambda: banded(3000, 7 * np.arange(-35, 35) + 1, 3, 0.97),
    "the most diagonals": lambda: banded(4096, np.arange(1, 257), 1),
}


@pytest.mark.parametrize("forward", [True, False])
@pytest.mark.parametrize("name", MATRICES)
def test_a_matrix_with_few_diagonals_is_read_by_them(name, forward):
    assert layout_after_checking(MATRICES[name](), forward).diagonals is not None


def unsorted():
    matrix = banded(3000, [-9, -1, 1, 5], 3)
    matrix.indices[[0, 1]] = matrix.indices[[1, 0]]
    return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)


def with_a_hub():
    """The samples of the rows miss the one that leads everywhere."""
    spokes = np.ones(2000), (np.full(2000, 2999), np.arange(2000))
    return banded(3000, [-1, 1], 1) + sp.csr_array(spokes, shape=(3000, 3000))


@pytest.mark.parametrize("forward", [True, False])
@pytest.mark.parametrize(
    "build",
    [unsorted, with_a_hub, lambda: banded(9000, [-9, -1, 1, 5], 10**6, 0.4)],
    ids=["columns out of order", "too many diagonals", "too many patterns"],
)
def test_a_matrix_that_only_seems_diagonal_is_sliced(build, forward):
    matrix = build()
    assert seems_diagonal(matrix)
    assert layout_after_checking(matrix, forward).sliced is not None


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    size=st.integers(2048, 5000),
    offsets=st.lists(st.integers(-2000, 2000).filter(bool), min_size=1, max_size=50, unique=True),
    density=st.sampled_from([0.3, 0.8, 1.0]),
    forward=st.booleans(),
)
def test_any_banded_matrix_steps_as_in_numpy(size, offsets, density, forward):
    layout_after_checking(banded(size, offsets, 2, density), forward)


@pytest.mark.parametrize("size", [2**16, 2**16 + 5])
def test_equal_bands_are_held_once_and_nearly_equal_ones_apart(size):
    column = (np.arange(size) % 128 > 3).astype(float)
    column[1281] = 1e-200
    values, firsts = in_bands(column)
    assert len(values) < 4 * BAND
    index = np.arange(size)
    assert_array_equal(values[firsts[index // BAND] + index % BAND], column)
