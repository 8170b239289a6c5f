"""Comparing a compiled kernel with its numpy twin."""

import numpy as np
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

#: Some builds of scipy fuse a multiplication and an addition, which the kernels never do.
SCIPY_FUSES = bool((sp.csr_array([[-1.0, 1 + 2.0**-30]]) @ np.array([1.0, 1 - 2.0**-30]))[0])


def assert_same_bits(found, expected, **tolerances):
    """The tolerances hold only for such a build."""
    if SCIPY_FUSES:
        assert_allclose(found, expected, **tolerances)
    else:
        assert_array_equal(found, expected)
