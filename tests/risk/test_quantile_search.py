"""The search for a quantile: right, or refused where rounding would move it."""

import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import phgraph as ph
from phgraph.risk._quantile import invert_tail


def two_speeds(share, slow):
    return ph.PhaseType([share, 1 - share], [[-1, 0], [0, -slow]])


def exact_quantile(share, slow, level):
    def gap(log_t):
        t = mp.exp(log_t)
        return -share * mp.expm1(-t) - (1 - share) * mp.expm1(-slow * t) - level

    with mp.workdps(50):
        low, high = mp.mpf(-60), mp.mpf(60)
        for _ in range(70):
            middle = (low + high) / 2
            low, high = (middle, high) if gap(middle) < 0 else (low, middle)
        return float(mp.exp(low))


@pytest.mark.parametrize("share", [0.25, 0.75])
def test_a_quantile_on_a_plateau_is_refused(share):
    with pytest.raises(ph.AccuracyError, match="so flat near 2"):
        two_speeds(share, 1e-12).value_at_risk(share)


@pytest.mark.parametrize("share", [0.25, 0.75])
@pytest.mark.parametrize("slow", [1e-3, 1e-6, 1e-9, 1e-15])
def test_near_a_plateau_a_quantile_is_right_or_refused(share, slow):
    risk = two_speeds(share, slow)
    for distance in (-1e-3, -1e-5, -1e-8, -1e-13, 0, 1e-13, 1e-8, 1e-5, 1e-3):
        try:
            found = risk.ppf(share + distance)
        except ph.AccuracyError:
            assert abs(distance) < 1e-3 and slow < 1e-3
        else:
            assert found == pytest.approx(exact_quantile(share, slow, share + distance), rel=1e-9)


def test_just_above_an_atom():
    risk = ph.PhaseType([0.5], [[-1.0]])
    assert risk.ppf(0.5 + 2**-12) == pytest.approx(-math.log1p(-(2**-11)), rel=1e-9)
    with pytest.raises(ph.AccuracyError, match="so flat"):
        risk.ppf(0.5 + 2**-40)


@pytest.mark.parametrize("has_density", [False, True])
@given(st.floats(-1, 3), st.floats(-200, -0.7), st.booleans())
def test_the_search_inverts_gamma_tails(has_density, log_shape, target, rising):
    law = stats.gamma(10**log_shape)
    target = max(target, -50.0) if rising else target
    tail, inverse = (law.logcdf, law.ppf) if rising else (law.logsf, law.isf)
    density = law.logpdf if has_density else None
    with np.errstate(all="ignore"):
        found = invert_tail(tail, density, np.array([target]), law.mean(), rising=rising)
    assert found[0] == pytest.approx(inverse(math.exp(target)), rel=1e-11, abs=0)


def test_a_plateau_is_noticed_without_a_density():
    def tail(x):
        return np.log(0.75 * np.exp(-x) + 0.25 * np.exp(-1e-12 * x) + 1e-300)

    with pytest.raises(ph.AccuracyError, match="so flat"):
        invert_tail(tail, None, np.log([0.25]), 2.5e11, rising=False)


@pytest.mark.parametrize("shape", [0.5, 2, 20])
def test_a_value_at_risk_takes_few_evaluations_and_none_far_beyond_it(shape):
    law, asked = stats.gamma(shape), []

    def tail(x):
        asked.append(x[0])
        return law.logsf(x)

    found = invert_tail(tail, law.logpdf, np.log([0.01]), law.mean(), rising=False)[0]
    assert len(asked) <= 5 and max(asked) < 1.01 * found


@pytest.mark.parametrize("shape", [20, 400, 1e4])
@pytest.mark.parametrize("level", [1e-2, 1e-6])
def test_a_low_quantile_of_a_narrow_law_asks_for_no_far_smaller_probability(shape, level):
    law, seen = stats.gamma(shape), []

    def tail(x):
        seen.append(law.cdf(x[0]))
        return law.logcdf(x)

    found = invert_tail(tail, law.logpdf, np.log([level]), law.mean(), rising=True)[0]
    assert found == pytest.approx(law.ppf(level), rel=1e-12)
    assert len(seen) <= 6 and min(seen) > level / 3


def test_what_needs_only_the_probability_passes_a_plateau():
    risk = two_speeds(0.75, 1e-12)
    # The worst quarter is the slow part, whose mean is 1e12.
    assert risk.tvar(0.75) == pytest.approx(1e12, rel=1e-9)
    with pytest.raises(ph.AccuracyError, match="so flat"):  # The rough one was not kept.
        risk.value_at_risk(0.75)
    assert two_speeds(0.5, 1e-12).expect(lambda y: y) == pytest.approx(5e11, rel=1e-8)


def test_a_curve_is_plotted_across_a_plateau():
    pytest.importorskip("matplotlib")
    times, values = two_speeds(0.5, 1e-12).plot("sf").lines[0].get_data()
    assert_allclose(values, (np.exp(-times) + np.exp(-1e-12 * times)) / 2, rtol=1e-9)
