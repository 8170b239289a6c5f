import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture
def shared_data():
    """Public data sets, which are not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return folder


@pytest.fixture(params=["numpy", "compiled"])
def kernels(request, monkeypatch):
    """Runs a test without the compiled kernels, and with them at every size."""
    from phgraph.linalg.primitives import _threads

    if request.param == "compiled":
        pytest.importorskip("numba")
        monkeypatch.setattr(_threads, "_THREADED_FROM", 0)
    monkeypatch.setattr(_threads, "COMPILED_FROM", 0 if request.param == "compiled" else 2**62)


@pytest.fixture
def small_lattice(monkeypatch):
    """Sends small shock models to the matrix-free lattice, in blocks of 32 states."""
    from phgraph.shocks import _reduction
    from phgraph.shocks.lattice import _plan

    monkeypatch.setattr(_reduction, "LATTICE_FROM", 4)
    monkeypatch.setattr(_plan, "PLACE_BITS", 5)


@pytest.fixture(autouse=True)
def stand_ins(monkeypatch):
    """A named method answers alone, or its comparison with another could not fail."""
    from phgraph.linalg.expm._choice import Choice

    monkeypatch.setattr(Choice, "_admit_stand_ins", lambda self: None)
