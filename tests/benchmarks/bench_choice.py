"""`auto` beside each forced method that could finish in a similar time."""

import numpy as np
import scipy.sparse as sp
from drawn_models import FURTHER_KINDS, KINDS, drawn
from harness import Row, timed
from models import epidemic, many_speeds, redundant, repairable_rule, ring, tandem

import phgraph as ph
from phgraph.chain._law import Rewards

FORCED = ("uniformization", "dense", "krylov")


def random_walk(side):
    """A walk on a square grid, from one corner to the opposite one."""
    line = sp.diags_array([np.ones(side - 1)] * 2, offsets=[1, -1])
    moves = sp.kronsum(line, 0.3 * line, format="csr")
    exits = np.eye(1, side**2, side**2 - 1)[0]
    matrix = moves - sp.diags_array(moves.sum(axis=1) + exits)
    return ph.PhaseType(np.eye(1, side**2)[0], matrix, exit_rates=exits)


def repairable(*rule):
    return ph.Chain.explore(*repairable_rule(*rule))["down"]


CASES = {
    "a queue of 60 places": (lambda: redundant(60, 0.03, 1.0)["down"], (2e2, 2e4)),
    "a queue of 400 places": (lambda: redundant(400, 0.02, 1.0)["down"], (3e2, 3e4)),
    "a walk on 30 × 30": (lambda: random_walk(30), (1e3, 3e4)),
    "a walk on 120 × 120": (lambda: random_walk(120), (1e4, 3e5)),
    "4 groups of 6 repairable units": (lambda: repairable(4, 6, 12), (1e2, 1e4, 1e8)),
    "6 groups of 5 repairable units": (lambda: repairable(6, 5, 12), (1e2, 1e4, 1e7)),
    "two queues of 100 in tandem": (lambda: tandem(100), (1e3, 3e3, 1e4, 1e5)),
    "two queues of 200 in tandem": (lambda: tandem(200), (3e3, 5e4)),
    "an epidemic among 300": (lambda: epidemic(300), (15.0, 50.0)),
    "an epidemic among 160 who lose immunity": (lambda: epidemic(160, 0.2), (30.0, 270.0)),
    "3 queues of 20 at different speeds": (lambda: many_speeds(3, 20, 100), (1e2, 1e4)),
    "the sum of ring(12)": (lambda: ring(12).sum(), (20.0,)),
}

#: These are also asked for the whole state at their first time.
WITH_EXCESS = ("a walk on 30 × 30", "6 groups of 5 repairable units", "an epidemic among 300")


def other_mean(risk, t, method):
    """Of another reward, given that the risk exceeds t. This is the work of an allocation."""
    law = risk._law
    return law.means_above(t, Rewards.of(1.0 + np.arange(law.size) % 3), method)


QUESTIONS = {
    "cdf": lambda risk, t, method: risk.cdf(t, method=method),
    "sf": lambda risk, t, method: risk.sf(t, method=method),
    "curve": lambda risk, t, method: risk.sf(np.linspace(t / 50, t, 50), method=method),
    "early cdfs": lambda risk, t, method: risk.cdf(np.geomspace(t / 10, t, 12), method=method),
    "hazards": lambda risk, t, method: risk.hazard(np.linspace(t / 20, t, 20), method=method),
    "pdf": lambda risk, t, method: risk.pdf(t, method=method),
    "excess": lambda risk, t, method: risk.excess(t, method=method),
    "mean below": lambda risk, t, method: risk.mean(given=risk <= t, method=method),
    "other mean": other_mean,
    "ppf": lambda risk, level, method: risk.ppf(level, method=method),
    "tvar": lambda risk, level, method: risk.tvar(level, method=method),
}
#: No constant of the choice was chosen with these models in view.
SEEDS, FURTHER_SEEDS = range(9000, 9200), range(30_000, 30_204)


def seconds_of(build, question, argument, method):
    """On a model that has answered nothing."""
    risk = build()
    try:
        return timed(lambda: QUESTIONS[question](risk, argument, method))[0]
    except (ph.AccuracyError, ph.TooLargeError):
        return np.inf


def contest(*asked):
    """The seconds of "auto", and the name and seconds of the best forced method."""
    first = seconds_of(*asked, "auto")
    # A method whose own estimate is far beyond that cannot be the best.
    with ph.options(max_seconds=max(10 * first, 0.2)):
        forced = {method: seconds_of(*asked, method) for method in FORCED}
    close = [method for method in FORCED if forced[method] <= 2 * min(forced.values()) < np.inf]
    if not close:
        return first, "no named method", np.inf
    # They take turns, since the machine's speed drifts.
    turns = range(5 if first < 0.5 else 2)
    rounds = [[seconds_of(*asked, method) for method in ("auto", *close)] for _ in turns]
    auto, *others = np.min(rounds, axis=0)
    return auto, close[np.argmin(others)], min(others)


def row_of(name, asked, auto, best, seconds):
    measured = f"{auto:.3g} s; {best} {seconds:.3g} s: {auto / seconds:.2f} times as long"
    # A question that no method answers has the ratio NaN, and counts as missed.
    return Row(f"{name}: {asked[1]}({asked[2]:g})", measured, "≤ 1.5 times", auto / seconds <= 1.5)


def compare(name, *asked):
    return row_of(name, asked, *contest(*asked))


def bench_auto_against_the_best_forced_method():
    for name, (build, times) in CASES.items():
        for t in times:
            yield compare(name, build, "cdf", t)
        yield compare(name, build, "tvar", 0.99)
        if name in WITH_EXCESS:
            yield compare(name, build, "excess", times[0])


def bench_drawn_models():
    yield from contests_on(SEEDS, KINDS)


def bench_further_kinds_of_model():
    yield from contests_on(FURTHER_SEEDS, FURTHER_KINDS)


def contests_on(seeds, kinds):
    """Two questions for each model. Only those that miss get a row of their own."""
    ratios = []
    for seed in seeds:
        (name, build), rng = drawn(seed, kinds), np.random.default_rng(seed)
        for question in rng.choice(list(QUESTIONS), 2, replace=False):
            level = rng.choice([0.01, 0.1, 0.5, 0.9, 0.999])
            asked = build, question, level if question in ("ppf", "tvar") else build().ppf(level)
            auto, best, seconds = contest(*asked)
            ratios.append(auto / seconds)
            if not ratios[-1] <= 1.5:
                yield row_of(name, asked, auto, best, seconds)
    misses = np.count_nonzero(~(np.array(ratios) <= 1.5))
    measured = f"median {np.median(ratios):.2f}, at most {max(ratios):.2f}; {misses} above 1.5"
    work = f"{len(ratios)} questions on drawn models of {len(kinds)} kinds"
    yield Row(work, measured, "none above 1.5", not misses)
