"""Calls with a named method that release 0.1.0 answered rightly, before the checks on its basis."""

import logging

import numpy as np
import pytest
from models import seasonal_wear
from scipy.linalg import expm

import phgraph as ph


def test_krylov_answers_on_a_chain_with_seasons(caplog):
    risk, t = seasonal_wear(32, 30, 0.108), 293.0
    expected = expm(t * risk.subgenerator().toarray())[0].sum()
    with caplog.at_level(logging.INFO, "phgraph"):
        assert risk.sf(t, method="krylov") == pytest.approx(expected, rel=1e-9)
    *asked, stand_in = caplog.messages
    assert "krylov" in asked[0] and "after 1 failed" in stand_in and "as asked" not in stand_in


def test_krylov_answers_for_the_excess_of_a_wave():
    lives, t = 400, 5.0
    deaths = [(alive, alive - 1, alive) for alive in range(lives, 0, -1)]
    last = ph.Chain.from_edges(deaths, {"end": [0]}, lives)["end"]
    now, later = -np.expm1(lives * np.log1p(-np.exp([-t, -t - 1])))
    assert last.excess(t, method="krylov").sf(1.0) == pytest.approx(later / now, rel=1e-9)
