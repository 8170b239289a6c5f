"""Nothing is compiled before numpy would have taken as long, and no digit changes when it is."""

import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from bits import assert_same_bits

from phgraph.linalg.primitives import CompileAccount, _payback, falls_back, run_on_threads

numba = pytest.importorskip("numba")


def new_kernel():
    def kernel(number):
        return number + 1

    kernel.__module__ = "phgraph.anywhere"
    return numba.njit(kernel)


def caller(account, kernel):
    """A function that costs numpy a quarter of a second, and says whether the kernel ran."""

    @falls_back
    def call(number=1.0, ahead=0.0):
        if not account.pays(0.0, ahead, kernel=type(number).__name__):
            account.pays(0.25)
            return False
        run_on_threads(lambda *_: kernel(number), 2)
        return True

    return call


@pytest.fixture(autouse=True)
def numba_not_started(monkeypatch):
    monkeypatch.setattr(_payback, "_started", threading.Event())


@pytest.mark.parametrize(("is_ready", "by_numpy"), [(True, 3), (False, 8)])
def test_a_kernel_waits_until_numpy_has_cost_as_much_as_loading_or_compiling(is_ready, by_numpy):
    kernel = new_kernel()
    if is_ready:
        kernel(1.0)
    call = caller(CompileAccount(compile_seconds=2.0), kernel)
    assert [call() for _ in range(by_numpy)] == [False] * by_numpy
    assert len(kernel.signatures) == is_ready
    assert call()


def test_each_new_type_of_argument_is_paid_for_again():
    kernel = new_kernel()
    call = caller(CompileAccount(compile_seconds=2.0), kernel)
    assert call(1.0, ahead=2.5)
    assert not call(1) and call(1.0)
    assert call(1, ahead=4.0) and len(kernel.signatures) == 2


def test_the_user_s_own_functions_compile_whenever_they_like():
    theirs = numba.njit(lambda number: number + 1)
    assert caller(CompileAccount(compile_seconds=2.0), theirs)(ahead=1.0)


QUESTIONS = """
import json, sys
from models import book, ring
from phgraph.linalg.primitives import _threads

_threads.COMPILED_FROM = int(sys.argv[1])
model, weights = book(125, 25)
parts = [*ring(15).allocate(0.99).values(), *model.allocate(0.99, weights=weights).values()]
print(json.dumps(parts))
"""


def test_a_lattice_and_a_book_answer_without_compiling_and_with_the_compiled_digits(tmp_path):
    def ask(compiled_from, **variables):
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])} | variables
        command = [sys.executable, "-c", QUESTIONS, str(compiled_from)]
        return json.loads(subprocess.check_output(command, env=environment))

    after_installing = ask(_payback._threads.COMPILED_FROM, NUMBA_CACHE_DIR=str(tmp_path))
    assert not list(tmp_path.rglob("*.nbc"))
    assert_same_bits(ask(0), after_installing, rtol=1e-11)
