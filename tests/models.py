"""Models that several test files and the benchmarks share."""

import numpy as np
import scipy.sparse as sp

import phgraph as ph

METHODS = ["auto", "uniformization", "dense", "krylov", "expm_multiply"]
LOAD_SHARING = [("ok", "a", 1.0), ("a", "ab", 4.0), ("ok", "b", 0.5), ("b", "ab", 3.0)]
SUBSETS = {"A": ["a", "ab"], "B": ["b", "ab"]}


def load_sharing(initial="ok"):
    return ph.Chain.from_edges(LOAD_SHARING, SUBSETS, initial)


def ring_shocks(n):
    shocks = {(i,): 0.5 + 0.1 * i for i in range(n)}
    shocks |= {(i, (i + 1) % n): 0.1 for i in range(n)}
    return shocks | {tuple(range(n)): 0.02}


def ring(n):
    return ph.MarshallOlkin(ring_shocks(n))


def irregular_shocks(n, seed=0, largest=5):
    """As many shocks as the ring, on random sets of two to `largest` components."""
    rng = np.random.default_rng(seed)
    shocks = {(i,): 0.5 + 0.1 * i for i in range(n)}
    while len(shocks) < 2 * n + 1:
        hits = rng.choice(n, rng.integers(2, min(n, largest) + 1), replace=False)
        shocks[tuple(sorted(hits.tolist()))] = rng.uniform(0.02, 0.12)
    return shocks


def sector_shocks(sizes, own, common, market):
    shocks, start = {tuple(range(sum(sizes))): market}, 0
    for size, own_rate, common_rate in zip(sizes, own, common, strict=True):
        members = range(start, start := start + size)
        shocks |= {(i,): own_rate for i in members} | {tuple(members): common_rate}
    return shocks


def sector_max_sf(t, sizes, own, common, market):
    gone = 1.0
    for size, own_rate, common_rate in zip(sizes, own, common, strict=True):
        gone *= 1 - np.exp(-common_rate * t) * (1 - (1 - np.exp(-own_rate * t)) ** size)
    return np.exp(-market * t) * (1 - gone)


def redundant_edges(n, failure, repair):
    edges = [(i, i + 1, (n - i) * failure) for i in range(n)]
    return edges + [(i, i - 1, repair) for i in range(1, n)]


def redundant(n, failure, repair):
    return ph.Chain.from_edges(redundant_edges(n, failure, repair), {"down": [n]}, 0)


def cyclic_parts(seed, n=2, phases=2, atoms=False, decades=1.0):
    """Edges, subsets and initial law of a random chain with cycles inside each class Γ_D."""
    rng = np.random.default_rng(seed)
    states = [(d, p) for d in range(2**n - 1) for p in range(phases)] + [(2**n - 1, 0)]
    edges = [
        (a, b, float(10 ** rng.uniform(-decades / 2, decades / 2)))
        for a in states[:-1]
        for b in states
        if a != b and a[0] & ~b[0] == 0 and ((a[0] ^ b[0]).bit_count() <= 1 or rng.random() < 0.4)
    ]
    subsets = {i: [s for s in states if s[0] >> i & 1] for i in range(n)}
    seeds = states if atoms else states[:phases]
    return edges, subsets, dict(zip(seeds, rng.dirichlet(np.ones(len(seeds))), strict=True))


def cyclic(seed, **options):
    return ph.Chain.from_edges(*cyclic_parts(seed, **options))


def repairable_rule(groups, units, fatal):
    """Groups of units with a repair crew each; the system is down at `fatal` failures."""

    def successors(state):
        for g, failed in enumerate(state):
            if failed < units:
                yield (
                    (*state[:g], failed + 1, *state[g + 1 :]),
                    (units - failed) * 0.01 * (1 + g / 4),
                )
            if failed:
                yield (*state[:g], failed - 1, *state[g + 1 :]), 1 + g / 8

    return (0,) * groups, successors, {"down": lambda state: sum(state) >= fatal}


def book_shocks(n, sector, regions=0):
    """Names that all differ, in sectors of this size, and in regions that cut across those."""
    shocks = {(i,): 0.002 * 50 ** ((37 * i % n) / (n - 1)) for i in range(n)}
    for g in range(n // sector):
        shocks[tuple(range(g * sector, (g + 1) * sector))] = 0.001 * (1 + g % 5)
    shocks |= {tuple(range(r, n, regions)): 0.0008 * (1 + r) for r in range(regions)}
    return shocks | {tuple(range(n)): 0.0005}


def book(n, sector, regions=0):
    """The model, and the exposure of each name."""
    return ph.MarshallOlkin(book_shocks(n, sector, regions)), 1.0 + 7 * np.arange(n) % 10


def on_a_grid(shape, jumps, is_over, start):
    """The time until `is_over`. `jumps` maps each move to its rate, a function of the point."""
    points = np.indices(shape).reshape(len(shape), -1)
    size, over = points.shape[1], is_over(*points)
    matrix = sp.csr_array((size, size))
    for move, rate in jumps.items():
        ends = points + np.array(move)[:, None]
        rates = rate(*points) * ~over * ((ends >= 0) & (shape > ends.T).T).all(axis=0)
        sources = np.flatnonzero(rates)
        targets = np.ravel_multi_index(ends[:, sources], shape)
        matrix += sp.csr_array((rates[sources], (sources, targets)), shape=(size, size))
    first = np.ravel_multi_index(start, shape)
    reached = np.sort(sp.csgraph.breadth_first_order(matrix, first)[0])
    kept = reached[~over[reached]]
    rows = matrix[kept]
    generator = rows[:, kept] - sp.diags_array(rows.sum(axis=1))
    return ph.PhaseType(1.0 * (kept == first), generator, exit_rates=rows[:, over].sum(axis=1))


def seasonal_wear(phases, stages, wear, repair=0.0, healing=0.0):
    """Wear that follows a cycle of phases, and is undone at the rate `healing`. Beside it, a part
    fails and is mended at the rate `repair`."""
    cycle = sp.eye(phases, k=1) + sp.eye(phases, k=1 - phases)
    rates = wear * (1 + 0.8 * np.cos(2 * np.pi * np.arange(phases) / phases))
    moves = sp.kron(sp.eye(stages), cycle) + sp.kron(sp.eye(stages, k=1), sp.diags(rates))
    moves += healing * sp.eye(phases * stages, k=-phases)
    exits = np.r_[np.zeros(phases * (stages - 1)), rates]
    if repair:
        moves, exits = sp.kronsum([[0, repair], [repair, 0]], moves), exits.repeat(2)
    moves = sp.csr_array(moves)
    matrix = moves - sp.diags_array(moves.sum(axis=1) + exits)
    return ph.PhaseType(np.eye(1, len(exits))[0], matrix, exit_rates=exits)


def inspected(phases, levels, wear, coverage):
    """Wear that an inspection, due once in each unit of time, undoes with this probability."""
    jumps = {(1, 0): lambda worn, phase: wear, (0, 1): lambda worn, phase: 1.0 * phases}
    jumps[0, 1 - phases] = lambda worn, phase: phases * (1 - coverage * (worn > 0))
    for level in range(1, levels):
        jumps[-level, 1 - phases] = lambda worn, _, at=level: phases * coverage * (worn == at)
    return on_a_grid((levels + 1, phases), jumps, lambda worn, phase: worn == levels, (0, 0))


def tandem(places):
    """Until the first of two queues in a row is full."""
    jumps = {(1, 0): lambda a, b: 1.0, (-1, 1): lambda a, b: 1.1, (0, -1): lambda a, b: 1.05}
    return on_a_grid((places + 1, places), jumps, lambda a, b: a == places, (0, 0))


def epidemic(people, waning=0.0):
    """Until nobody is infected. The state is the susceptible and the infected."""
    jumps = {
        (-1, 1): lambda s, i: 2.0 * s * i / people,
        (0, -1): lambda s, i: 1.0 * i,
        (1, 0): lambda s, i: waning * np.maximum(people - s - i, 0),
    }
    return on_a_grid((people + 1,) * 2, jumps, lambda s, i: i == 0, (people - 5, 5))


def wearing(levels, loads, speed, mending=0.0):
    """Until the last level of wear, which grows with a load that changes faster."""
    jumps = {
        (1, 0): lambda worn, load: 0.5 + load / loads,
        (-1, 0): lambda worn, load: mending,
        (0, 1): lambda worn, load: speed,
        (0, -1): lambda worn, load: 2 * speed * load / loads,
    }
    return on_a_grid((levels + 1, loads), jumps, lambda worn, load: worn == levels, (0, 0))


def many_speeds(queues, places, spread):
    """Until independent queues, the fastest `spread` times the slowest, are half full in all."""
    jumps = {}
    for unit, speed in zip(np.eye(queues, dtype=int), np.geomspace(1, spread, queues), strict=True):
        jumps[tuple(unit)] = lambda *_, speed=speed: 0.3 * speed
        jumps[tuple(-unit)] = lambda *_, speed=speed: speed
    half = queues * (places - 1) // 2
    return on_a_grid((places,) * queues, jumps, lambda *x: sum(x) >= half, (0,) * queues)
