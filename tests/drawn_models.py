"""Lifetimes drawn at random, of the kinds that users build. Each has up to about 20,000 states."""

import numpy as np
from models import on_a_grid


def between(rng, low, high):
    """Uniform in the logarithm."""
    return low * (high / low) ** rng.random()


def side_for(rng, dimensions):
    return max(round(between(rng, 300, 20_000) ** (1 / dimensions)), 3)


def queues(rng):
    """Until one of some queues in a row is full. Arrivals have the rate 1."""
    count = rng.integers(1, 4)
    side, unit = min(side_for(rng, count), 2000), np.eye(count + 1, count, dtype=int)
    jumps = {tuple(unit[0]): lambda *x: 1.0}
    for i in range(count):
        service = 1 + rng.uniform(-4, 8) / max(side, 10) if i == 0 else between(rng, 1.1, 20)
        jumps[tuple(unit[i + 1] - unit[i])] = lambda *x, rate=service: rate
    return (side + 1,) * count, jumps, lambda *x: np.max(x, axis=0) == side, (0,) * count


def repairable_groups(rng):
    """Until many units are down. One crew serves the groups in order, or each has its own."""
    count, is_shared = rng.integers(3, 7), rng.random() < 0.5
    units = side_for(rng, count)
    jumps = {}
    for i, move in enumerate(np.eye(count, dtype=int)):
        repair = between(rng, 1, 30)
        failure = repair * between(rng, 0.1, 0.5) / units
        jumps[tuple(move)] = lambda *x, i=i, rate=failure: rate * (units - x[i])
        jumps[tuple(-move)] = lambda *x, i=i, rate=repair: rate * (is_shared * sum(x[:i]) == 0)
    fatal = round(rng.uniform(0.3, 0.6) * count * units)
    return (units + 1,) * count, jumps, lambda *x: sum(x) >= fatal, (0,) * count


def outbreak(rng):
    """Until nobody is infected, with or without loss of immunity."""
    people, spread = side_for(rng, 2) + 10, rng.uniform(1.1, 2.5)
    waning = rng.choice([0.0, between(rng, 0.02, 0.3)])
    jumps = {
        (-1, 1): lambda s, i: spread * s * i / people,
        (0, -1): lambda s, i: 1.0 * i,
        (1, 0): lambda s, i: waning * np.maximum(people - s - i, 0),
    }
    return (people + 1,) * 2, jumps, lambda s, i: i == 0, (people - 3, 3)


def wear(rng):
    """Until the last level of wear, which grows with a load that changes faster."""
    levels, loads, speed = round(between(rng, 20, 300)), rng.integers(4, 30), between(rng, 1, 300)
    mending = rng.choice([0.0, rng.uniform(0.3, 1.0)])
    jumps = {
        (1, 0): lambda worn, load: 0.5 + load / loads,
        (-1, 0): lambda worn, load: mending,
        (0, 1): lambda worn, load: speed,
        (0, -1): lambda worn, load: 2 * speed * load / loads,
    }
    return (levels + 1, loads), jumps, lambda worn, load: worn == levels, (0, 0)


def run_off(rng):
    """Until most lives of a closed fund have died. The sick die sooner, and may recover."""
    lives, sickness = side_for(rng, 2) + 10, between(rng, 0.2, 5)
    recovery, left = rng.choice([0.0, between(rng, 1, 50)]), rng.integers(0, lives // 2)
    jumps = {
        (-1, 1): lambda well, sick: sickness * well,
        (1, -1): lambda well, sick: recovery * sick,
        (-1, 0): lambda well, sick: 0.05 * well,
        (0, -1): lambda well, sick: 1.0 * sick,
    }
    return (lives + 1,) * 2, jumps, lambda well, sick: well + sick <= left, (lives, 0)


def last_survivor(rng):
    """Until all lives have ended. Their deaths come ever more slowly."""
    lives, power = round(between(rng, 30, 3000)), rng.uniform(0.5, 1.2)
    return (lives + 1,), {(-1,): lambda n: 1.0 * n**power}, lambda n: n == 0, (lives,)


def stages(rng):
    """Through stages in a row, each with a rate of its own."""
    count = round(between(rng, 20, 1000))
    rates = between(rng, 2, 1000) ** rng.random(count + 1)
    return (count + 1,), {(1,): lambda stage: rates[stage]}, lambda stage: stage == count, (0,)


def ratings(rng):
    """Until some of a few obligors have been downgraded to default."""
    count = rng.integers(2, 5)
    grades, jumps = min(side_for(rng, count), 21), {}
    for i, move in enumerate(np.eye(count, dtype=int)):
        down, up, slope = between(rng, 0.05, 0.5), between(rng, 0.03, 0.3), between(rng, 1, 30)
        jumps[tuple(move)] = lambda *x, i=i, rate=down, slope=slope: rate * slope ** (x[i] / grades)
        jumps[tuple(-move)] = lambda *x, i=i, rate=up: rate * (x[i] < grades)
    fatal, start = rng.integers(1, count + 1), (grades // 3,) * count
    return (grades + 1,) * count, jumps, lambda *x: sum(np.equal(x, grades)) >= fatal, start


def call_centre(rng):
    """Until every line is taken. Callers who wait may hang up."""
    agents = round(between(rng, 10, 1000))
    load = agents * rng.uniform(0.85, 1.1)
    lines, impatience = agents + round(rng.uniform(1, 4) * agents**0.5), between(rng, 0.05, 2)
    jumps = {
        (1,): lambda calls: load,
        (-1,): lambda calls: np.minimum(calls, agents) + impatience * np.maximum(calls - agents, 0),
    }
    return (lines + 1,), jumps, lambda calls: calls == lines, (0,)


def seasons(rng):
    """Until the last level of wear, which swings with the time of year."""
    phases, levels = round(between(rng, 4, 52)), round(between(rng, 10, 200))
    speed, swing = between(rng, 0.005, 0.5), rng.uniform(0.2, 0.9)
    jumps = {
        (0, 1): lambda worn, phase: 1.0,
        (0, 1 - phases): lambda worn, phase: 1.0,
        (1, 0): lambda worn, phase: speed * (1 + swing * np.cos(2 * np.pi * phase / phases)),
    }
    return (levels + 1, phases), jumps, lambda worn, phase: worn == levels, (0, 0)


def contagion(rng):
    """Until a tranche is lost. Defaults breed defaults, and follow the state of the economy."""
    names, regimes = round(between(rng, 50, 1000)), rng.integers(2, 12)
    speed, spread = between(rng, 0.2, 50), between(rng, 0.1, 10)
    jumps = {
        (1, 0): lambda n, regime: 0.01 * (names - n) * (1 + regime) * (1 + spread * n / names),
        (0, 1): lambda n, regime: speed,
        (0, -1): lambda n, regime: 1.5 * speed,
    }
    tranche = max(round(rng.uniform(0.1, 0.8) * names), 5)
    return (tranche + 1, regimes), jumps, lambda n, regime: n == tranche, (0, 0)


def ruin(rng):
    """Until claims of several sizes have used up a surplus, which dividends keep below a cap."""
    cap, largest = round(between(rng, 100, 3000)), rng.integers(2, 12)
    sizes = np.arange(1, largest + 1)
    rates = sizes ** -rng.uniform(0.5, 2)
    rates /= rates @ sizes * (1 + rng.uniform(-10, 10) / cap)
    jumps = {(-size,): lambda surplus, rate=rates[size - 1]: rate for size in sizes}
    jumps[1,] = lambda surplus: 1.0
    return (cap + largest,), jumps, lambda surplus: surplus < largest, (largest + cap // 4,)


def expression(rng):
    """Until a protein, which short-lived copies of a gene make, reaches a level."""
    level, decay, copies = round(between(rng, 30, 400)), between(rng, 2, 50), between(rng, 1, 8)
    output = level / copies * rng.uniform(0.6, 1.2)
    jumps = {
        (1, 0): lambda rna, protein: copies * decay,
        (-1, 0): lambda rna, protein: decay * rna,
        (0, 1): lambda rna, protein: output * rna,
        (0, -1): lambda rna, protein: 1.0 * protein,
    }
    return (round(3 * copies) + 10, level + 1), jumps, lambda rna, protein: protein == level, (0, 0)


def predators(rng):
    """Until they or their prey die out. Their numbers circle a point of rest."""
    side = side_for(rng, 2) + 10
    rest, death = side / rng.uniform(3, 6), between(rng, 0.3, 2)
    jumps = {
        (1, 0): lambda prey, hunters: 1.0 * prey,
        (-1, 0): lambda prey, hunters: prey * hunters / rest,
        (0, 1): lambda prey, hunters: death * prey * hunters / rest,
        (0, -1): lambda prey, hunters: death * hunters,
    }
    return (side, side), jumps, lambda prey, hunters: prey * hunters == 0, (round(rest),) * 2


def distinct_units(rng):
    """Until several units are down, each of which has its own rates."""
    count, frailty, jumps = rng.integers(8, 15), between(rng, 0.005, 0.3), {}
    for move in np.eye(count, dtype=int):
        repair = between(rng, 1, 100)
        failure = repair * frailty * between(rng, 0.3, 3)
        jumps[tuple(move)] = lambda *x, rate=failure: rate
        jumps[tuple(-move)] = lambda *x, rate=repair: rate
    fatal = rng.integers(4, count - 2)
    return (2,) * count, jumps, lambda *x: sum(x) >= fatal, (0,) * count


def retrials(rng):
    """Until many callers, who found every server busy, are waiting to try again."""
    servers, most = round(between(rng, 3, 40)), round(between(rng, 20, 400))
    load, retry = servers * rng.uniform(0.9, 1.1), between(rng, 0.05, 5)
    jumps = {
        (1, 0): lambda busy, waiting: load,
        (0, 1): lambda busy, waiting: load * (busy == servers),
        (-1, 0): lambda busy, waiting: 1.0 * busy,
        (1, -1): lambda busy, waiting: retry * waiting,
    }
    return (servers + 1, most + 1), jumps, lambda busy, waiting: waiting == most, (0, 0)


def spares(rng):
    """Until all spares are in the shop. A repair takes several steps, and the usage drifts."""
    stock, steps, usages = round(between(rng, 5, 60)), rng.integers(2, 20), rng.integers(2, 15)
    load, drift = rng.uniform(0.7, 1.2), between(rng, 0.01, 10)
    jumps = {
        (1, 0, 0): lambda broken, step, usage: 2 * load * usage / (usages - 1),
        (0, 1, 0): lambda broken, step, usage: 1.0 * steps * (broken > 0),
        (-1, 1 - steps, 0): lambda broken, step, usage: 1.0 * steps,
        (0, 0, 1): lambda broken, step, usage: drift,
        (0, 0, -1): lambda broken, step, usage: drift,
    }
    return (stock + 1, steps, usages), jumps, lambda broken, *_: broken == stock, (0, 0, 0)


KINDS = (queues, repairable_groups, outbreak, wear, run_off)
FURTHER_KINDS = (
    last_survivor,
    stages,
    ratings,
    call_centre,
    seasons,
    contagion,
    ruin,
    expression,
    predators,
    distinct_units,
    retrials,
    spares,
)


def drawn(seed, kinds=KINDS):
    """A name, and a function that builds the lifetime afresh."""
    kind = kinds[seed % len(kinds)]
    description = kind(np.random.default_rng(seed))
    return f"{kind.__name__} {seed}", lambda: on_a_grid(*description)
