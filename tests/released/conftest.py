import pytest


@pytest.fixture(autouse=True)
def stand_ins():
    """Unlike other tests, released calls keep the methods that stand in for a named one."""
