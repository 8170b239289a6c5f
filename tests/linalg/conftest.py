import pytest

from phgraph.linalg.expm._choice import Choice


@pytest.fixture(autouse=True)
def no_stand_ins(monkeypatch):
    """A named method answers alone here, or a comparison with the series could not fail."""
    monkeypatch.setattr(Choice, "_admit_stand_ins", lambda self: None)
