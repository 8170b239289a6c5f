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


KINDS = (queues, repairable_groups, outbreak, wear, run_off)


def drawn(seed):
    """A name, and a function that builds the lifetime afresh."""
    kind = KINDS[seed % len(KINDS)]
    description = kind(np.random.default_rng(seed))
    return f"{kind.__name__} {seed}", lambda: on_a_grid(*description)
