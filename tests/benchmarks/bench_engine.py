"""Tail measures and allocation on the ring, against scipy and Storm."""

import os
import subprocess
import sys
import tempfile
import tracemalloc

import networkx as nx
import numpy as np
import peers
from harness import Row, speedup, timed
from models import irregular_shocks, ring, ring_shocks

import phgraph as ph

VAR_20 = 23.5856130553342


def var_and_tvar(model):
    return model.sum().value_at_risk(0.99), model.sum().tvar(0.99)


def difference(ours, theirs):
    return f"they differ by {np.abs(np.divide(theirs, ours) - 1).max():.0e}"


def bench_ring18():
    ring(14).allocate(0.99)
    ours, found = timed(lambda: var_and_tvar(ring(18)), 7)
    peer, expected = timed(lambda: peers.scipy_var_and_tvar(ring_shocks(18), 18, 0.99))
    yield speedup(
        "ring(18): VaR and TVaR of the sum", ours, peer, "scipy", 100, difference(found, expected)
    )


def bench_cold_start():
    """The last run uses the cache that `load_kernels` has filled."""
    question = f"import phgraph; phgraph.MarshallOlkin({ring_shocks(18)}).sum().tvar(0.99)"

    def seconds(script, **variables):
        command = [sys.executable, "-c", script]
        return timed(lambda: subprocess.run(command, env=os.environ | variables, check=True))[0]

    def in_turn():
        absent = seconds(f"import sys; sys.modules['numba'] = None; {question}")
        with tempfile.TemporaryDirectory() as cache:
            return absent, seconds(question, NUMBA_CACHE_DIR=cache), seconds(question)

    absent, cold, warm = np.min([in_turn() for _ in range(3)], axis=0)
    yield Row(
        "ring(18) in a new process, imports included",
        f"{absent:.2g} s without numba; {cold:.2g} s with an empty cache; {warm:.2g} s if full",
    )


def bench_ring20():
    Q, alive = peers.shock_generator(ring_shocks(20), 20)
    lattice, found = timed(lambda: ring(20).sum().sf(VAR_20), 5)
    stored = building = np.inf
    for _ in range(3):
        seconds, chain = timed(lambda: ph.Chain.from_matrix(Q, dict(enumerate(~alive)), 0))
        building, stored = (
            min(building, seconds),
            min(stored, timed(lambda c=chain: c.sum().sf(VAR_20))[0]),
        )
    built = f"building the chain took {building:.2g} s"
    if not peers.HAS_STORM:
        yield Row(
            "ring(20): one sf", f"{lattice:.3g} s; from a matrix {stored:.3g} s; Storm is absent"
        )
        return
    storm = peers.storm_survival(peers.with_absorbing_first(chain.cai_li_matrix()))
    peer, expected = timed(lambda: storm(VAR_20), 2)
    yield speedup(
        "ring(20): one sf of the sum at its VaR",
        lattice,
        peer,
        "Storm",
        15,
        difference(found, expected),
    )
    yield speedup("the same chain from `from_matrix`", stored, peer, "Storm", 15, built)


def bench_thresholds():
    grid = np.linspace(VAR_20, 0.1, 1000)
    times = [[timed(lambda t=t: ring(20).sum().sf(t))[0] for t in (VAR_20, grid)] for _ in range(7)]
    one, many = np.min(times, axis=0)
    yield Row(
        "ring(20): 1,000 thresholds",
        f"{many / one:.2f}× the largest alone",
        "≤ 1.2×",
        many <= 1.2 * one,
    )


def bench_irregular():
    for largest, kind in ((2, "random pairs"), (5, "random sets of two to five")):
        sets = [ring_shocks(20), *(irregular_shocks(20, seed, largest) for seed in range(3))]
        runs = [
            [timed(lambda s=s: var_and_tvar(ph.MarshallOlkin(s)))[0] for s in sets]
            for _ in range(4)
        ]
        seconds = np.min(runs, axis=0)
        entries = np.array([peers.shock_generator(s, 20)[0].nnz for s in sets])
        slower, denser = (", ".join(f"{x:.2f}" for x in v[1:] / v[0]) for v in (seconds, entries))
        measured = f"{slower} × the ring's time, with {denser} × its transitions"
        yield Row(f"n = 20: VaR and TVaR with {kind} for neighbours", measured, "about 1×")


def bench_graph():
    per_edge = []
    for size in (10**5, 10**6):
        rng = np.random.default_rng(0)
        targets = np.column_stack([np.arange(1, size + 1), rng.integers(size, size=(size, 9))])
        edges = list(
            zip(
                np.repeat(np.arange(size), 10).tolist(),
                targets.ravel().tolist(),
                rng.random(10 * size).tolist(),
                strict=True,
            )
        )
        graph = nx.DiGraph()
        peer = timed(lambda g=graph, e=edges: g.add_weighted_edges_from(e, weight="rate"))[0]
        ours = timed(lambda g=graph, end=size: ph.Chain(g, {"end": [end]}, 0), 2)[0]
        per_edge.append(ours / size)
        growth = f"{per_edge[1] / per_edge[0]:.2g}× the time per edge" if size > 10**5 else ""
        yield speedup(
            f"graph of {size:,} states and {10 * size:,} edges → `Chain`",
            ours,
            peer,
            "networkx's build",
            1,
            growth,
        )


def bench_allocation():
    times = [
        [timed(f)[0] for f in (lambda: var_and_tvar(ring(20)), lambda: ring(20).allocate(0.99))]
        for _ in range(4)
    ]
    alone, whole = np.min(times, axis=0)
    tracemalloc.start()
    ring(20).allocate(0.99)
    vectors = tracemalloc.get_traced_memory()[1] / 2**23
    tracemalloc.stop()
    measured = (
        f"{whole:.3g} s: {whole / alone:.2f}× VaR and TVaR alone; {vectors:.0f} vectors at the peak"
    )
    yield Row("ring(20): VaR and all 20 allocations", measured, "≤ 5×", whole <= 5 * alone)

    t = ring(14).sum().value_at_risk(0.99)
    ours, capital = timed(lambda: ring(14).allocate(threshold=t), 15)
    exact = np.array(list(capital.values()))
    peer, expected = timed(lambda: peers.scipy_allocation(ring_shocks(14), 14, t), 2)
    yield speedup(
        "ring(14): all allocations at a known VaR",
        ours,
        peer,
        "scipy",
        100,
        difference(exact, expected),
    )

    def simulate(count, seed):
        x = ring(14).rvs(count, random_state=seed)
        return x[x.sum(axis=1) > t].mean(axis=0)

    count = int(10**6 * ours / timed(lambda: simulate(10**6, 0))[0])
    error = np.median([np.abs(simulate(count, seed) / exact - 1).max() for seed in range(21)])
    yield Row(
        "Monte Carlo in that same time",
        f"{count:,} samples; its worst allocation is off by {error:.0%} (median of 21 runs)",
    )
