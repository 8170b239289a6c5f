"""Results that magnify the rounding of a long series: flat quantiles, and logarithms near zero.

The lifetime is a mixture of two exponentials. Beside it runs a fast environment that changes
nothing, but makes the chain large and stiff.
"""

import mpmath as mp
import numpy as np
import pytest
import scipy.sparse as sp

import phgraph as ph
from phgraph.linalg.expm import _choice

T = 1e5
#: The share of weak units, and the slope. The mean, where a search begins, is then near T too.
FLAT = 0.9999, 1e-4


def mixture(weak, rates, places=18):
    queue = sp.diags_array([np.full(places - 1, 0.13), np.full(places - 1, 0.7)], offsets=[1, -1])
    moves = sp.kron(sp.eye_array(2), sp.kronsum(queue, 1.7 * queue), format="csr")
    exits = np.repeat(rates, places**2)
    alpha = np.kron([weak, 1 - weak], np.eye(places**2)[0])
    return ph.PhaseType(alpha, moves - sp.diags_array(moves.sum(axis=1) + exits), exit_rates=exits)


def survival(weak, rates, t):
    return mp.mpf(weak) * mp.exp(-rates[0] * t) + mp.mpf(1 - weak) * mp.exp(-rates[1] * t)


def flat_quantile(weak, slope):
    """The rates, and a level whose quantile is near T, where the log survival has that slope."""
    rates = 60 / T, slope / T
    with mp.workdps(40):
        level = float(1 - survival(weak, rates, mp.mpf(T)))
        exact = mp.findroot(lambda x: survival(weak, rates, x * T) - (1 - mp.mpf(level)), 1)
    return rates, level, float(exact) * T


@pytest.mark.parametrize(("weak", "slope"), [(0.25, 1e-3), (0.98, 2e-2), (0.999, 1e-3), FLAT])
def test_a_quantile_on_a_flat_stretch(weak, slope):
    rates, level, exact = flat_quantile(weak, slope)
    assert mixture(weak, rates).ppf(level) == pytest.approx(exact, rel=1e-9)


def test_it_keeps_its_digits_among_steep_ones_and_after_a_tvar():
    rates, level, exact = flat_quantile(*FLAT)
    risk = mixture(FLAT[0], rates)
    assert risk.tvar(level) == pytest.approx(exact + 1 / rates[1], rel=1e-9)
    assert risk.ppf(level) == pytest.approx(exact, rel=1e-9)
    assert risk.ppf([0.6, level])[1] == pytest.approx(exact, rel=1e-9)


def test_it_is_refused_where_only_a_long_series_is_left(monkeypatch):
    rates, level, exact = flat_quantile(*FLAT)
    with pytest.raises(ph.AccuracyError, match="so flat"):
        mixture(FLAT[0], rates).ppf(level, method="uniformization")
    for kind in (_choice.Dense, _choice.Krylov):
        monkeypatch.setattr(kind, "most_states", 0)
    with pytest.raises(ph.AccuracyError, match=r"so flat.*method='dense'"):
        mixture(FLAT[0], rates).ppf(level)
    assert mixture(FLAT[0], rates).ppf(level, method="dense") == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("method", ["auto", "uniformization"])
def test_the_logarithm_of_a_probability_near_one(method):
    rates, t = (1.1e-8 / 3, 1.1e-8), 1e6
    exact = float(mp.log(survival(0.0, rates, mp.mpf(t))))
    assert mixture(0.0, rates, 8).logsf(t, method=method) == pytest.approx(exact, rel=3e-10)
    assert -0.02 < exact < -0.01
