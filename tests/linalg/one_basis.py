"""What Krylov makes of a question before any second try."""

from phgraph.linalg.expm import _krylov


def by_krylov(law, times, measure):
    """NaN where its first basis declines."""
    krylov = law.start.method(law.generator, _krylov.Krylov)
    return krylov._measured(krylov._gamma(times.max()), times, measure, 0)[0]
