"""Whatever goes wrong with numba, numpy answers, with one warning."""

import ast
import json
import re
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import phgraph as ph
from phgraph.linalg.primitives import _threads, falls_back, run_threaded

pytest.importorskip("numba")

# Every size asks for the kernels here, on a lattice and on a stored chain.
QUESTIONS = """
import json, warnings
import phgraph as ph
from phgraph.linalg.primitives import _threads

_threads.COMPILED_FROM = 0
shocks = {(i,): 0.5 + 0.1 * i for i in range(12)} | {(i, i + 1): 0.1 for i in range(11)}
model = ph.MarshallOlkin(shocks)
with warnings.catch_warnings(record=True, action="always") as caught:
    values = [model.sum().sf(12.0, method="uniformization")]
    values.append(model.marginal(range(6)).to_chain().allocate(0.9).total)
print(json.dumps([values, [str(warning.message) for warning in caught]]))
"""

FAIL = "import sys\ndef fail(*arguments, **options): raise {}\n"
TROUBLES = {
    "NUMBA_DISABLE_JIT": "import os; os.environ['NUMBA_DISABLE_JIT'] = '1'",
    "does not load .OSError": FAIL.format("OSError('libllvmlite.so')")
    + "import ctypes; ctypes.CDLL = fail",
    "failed .EOFError": FAIL.format("EOFError('Ran out of input')")
    + "from numba.core import caching; caching.Cache.load_overload = fail",
}


def ask(setup):
    return json.loads(subprocess.check_output([sys.executable, "-c", setup + QUESTIONS]))


@pytest.fixture(scope="module")
def without_numba():
    values, warnings = ask("import sys; sys.modules['numba'] = None")
    assert warnings == []
    return values


@pytest.mark.parametrize("cause", TROUBLES)
def test_numpy_answers_with_one_warning(cause, without_numba):
    values, warnings = ask(TROUBLES[cause])
    assert values == pytest.approx(without_numba, rel=1e-12)
    assert len(warnings) == 1
    assert cause.replace(".", "(") in warnings[0]


def functions_in(path):
    nodes = ast.walk(ast.parse(path.read_text("utf-8")))
    return [node for node in nodes if isinstance(node, ast.FunctionDef)]


def is_guarded(function, folder):
    """Whether it falls back itself, or is a helper that only such functions of its folder call."""
    if "falls_back" in map(ast.unparse, function.decorator_list):
        return True
    call = re.compile(rf"\b{function.name}\(")
    functions = [each for path in folder.glob("*.py") for each in functions_in(path)]
    callers = [f for f in functions if f.name != function.name and call.search(ast.unparse(f))]
    is_exported = f'"{function.name}"' in (folder / "__init__.py").read_text("utf-8")
    return bool(callers) and not is_exported and all(is_guarded(each, folder) for each in callers)


def test_every_caller_of_a_kernel_falls_back():
    """Kernels are imported where they are called, since importing them imports numba."""
    unguarded = []
    for path in Path(ph.__file__).parent.rglob("*.py"):
        for function in functions_in(path) if "kernels" in path.read_text("utf-8") else ():
            imports = [node for node in ast.walk(function) if isinstance(node, ast.ImportFrom)]
            uses_kernels = any("kernels" in ast.unparse(node) for node in imports)
            if uses_kernels and not is_guarded(function, path.parent):
                unguarded.append(f"{path.name}: {function.name}")
    assert unguarded == []


def raise_in_numba(*arguments):
    exec("raise OSError('No space left on device')", {"__name__": "numba.core.caching"})


def test_a_cache_that_one_thread_cannot_write_does_no_share_twice():
    done, attempts = np.zeros(3), iter(range(100))

    def kernel(thread, threads, scratch):
        if next(attempts) == 0:
            raise_in_numba()
        done[thread] += 1

    with ph.options(threads=3):
        run_threaded(kernel, 2**20)
    assert done.tolist() == [1, 1, 1]


def test_only_numba_s_own_errors_lead_to_numpy(monkeypatch):
    monkeypatch.setattr(_threads, "_given_up", threading.Lock())

    @falls_back
    def add(kernel):
        if not _threads.use_kernels(2**20):
            return "numpy"
        return run_threaded(lambda *arguments: kernel(), 2**20)

    with pytest.raises(ZeroDivisionError):
        add(lambda: 1 / 0)
    with pytest.warns(UserWarning, match="No space left"):
        assert add(raise_in_numba) == "numpy"


def test_the_transform_falls_back(monkeypatch):
    from phgraph.shocks.transform import _kernels

    def tail():
        shocks = {(i,): 0.5 + 0.01 * i for i in range(40)} | {tuple(range(40)): 0.02}
        return ph.MarshallOlkin(shocks).sum().sf(70.0)

    monkeypatch.setattr(_threads, "COMPILED_FROM", 2**62)
    expected = tail()
    monkeypatch.setattr(_threads, "COMPILED_FROM", 0)
    monkeypatch.setattr(_threads, "_given_up", threading.Lock())
    for name in ("multiply_leaves", "sum_leaves", "add_products"):
        monkeypatch.setattr(_kernels, name, raise_in_numba)
    with pytest.warns(UserWarning, match="No space left") as caught:
        assert tail() == pytest.approx(expected, rel=1e-12)
    assert len(caught) == 1
