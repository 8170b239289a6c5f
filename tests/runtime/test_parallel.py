"""Sweeps, executors, threads and interruptions."""

import io
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from models import cyclic, redundant, ring, ring_shocks
from numpy.testing import assert_allclose, assert_array_equal

import phgraph as ph
from phgraph import _options, _progress
from phgraph.linalg.operators._sparse import SparseGenerator


def mean_life(rate, phases):
    return ph.PhaseType(np.eye(1, phases), rate * (np.eye(phases, k=1) - np.eye(phases))).mean()


def ring_tvar(scale):
    return ph.MarshallOlkin({s: scale * r for s, r in ring_shocks(16).items()}).sum().tvar(0.99)


def worker_settings(**_):
    return _options.settings().threads, _options.settings().max_states


def dies_once(index, marker):
    if index == 5 and not Path(marker).exists():
        Path(marker).touch()
        os._exit(1)
    time.sleep(0.02)
    return mean_life(index + 1.0, 1)


def test_rows_come_in_grid_order():
    rows = ph.sweep(mean_life, {"rate": [1.0, 4.0], "phases": range(1, 3)})
    expected = [{"rate": r, "phases": k, "result": k / r} for r in (1.0, 4.0) for k in (1, 2)]
    assert rows == expected
    with ThreadPoolExecutor(3) as pool:
        assert (
            ph.sweep(
                mean_life, [{"rate": r, "phases": k} for r in (1.0, 4.0) for k in (1, 2)], pool
            )
            == expected
        )
    assert ph.sweep(mean_life, {"rate": []}) == []
    assert list(pytest.importorskip("pandas").DataFrame(rows)) == ["rate", "phases", "result"]


@pytest.mark.parametrize("workers", [0, 2])
def test_a_failing_point_loses_no_other_result(workers):
    with ThreadPoolExecutor(2) as pool, pytest.warns(UserWarning, match=r"(?s)1 of 3 .*'rate': -1"):
        rows = ph.sweep(mean_life, {"rate": [1, -1, 2], "phases": 1}, pool if workers else None)
    assert [row["result"] for row in rows] == [1.0, None, 0.5]
    assert rows[1]["error"].startswith("ModelError")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((mean_life, [1]), "mapping"),
        ((mean_life, {"result": [1]}), "rename"),
        ((mean_life, {}, 4), "get_executor"),
    ],
)
def test_a_bad_sweep_is_refused(arguments, message):
    with pytest.raises(ph.ModelError, match=message):
        ph.sweep(*arguments)


def test_workers_get_one_thread_and_the_limits_of_the_caller():
    with ph.options(max_states=77, threads=2), ThreadPoolExecutor(2) as pool:
        assert ph.sweep(worker_settings, {"x": [0]}, pool)[0]["result"] == (1, 77)
        assert worker_settings() == (2, 77)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_process_pools_after_the_threaded_kernels(start):
    if start not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this system cannot {start}")
    with ph.options(threads=2):
        expected, model = ring_tvar(1.0), ring(3)
    with ProcessPoolExecutor(2, multiprocessing.get_context(start)) as pool:
        # Outside a sweep the child starts kernel threads of its own.
        assert pool.submit(ring_tvar, 1.0).result(timeout=200) == expected
        assert_allclose(
            [r["result"] for r in ph.sweep(ring_tvar, {"scale": [1, 2]}, pool)],
            [expected, expected / 2],
        )
        assert_array_equal(model.rvs(200_000, 1, executor=pool), model.rvs(200_000, 1))


def test_a_broken_pool_keeps_the_finished_results(tmp_path):
    grid = {"index": range(8), "marker": str(tmp_path / "died")}
    context = multiprocessing.get_context("spawn")
    with (
        ProcessPoolExecutor(1, context) as pool,
        pytest.warns(UserWarning, match="BrokenProcessPool"),
    ):
        rows = ph.sweep(dies_once, grid, pool)
    assert [row["result"] for row in rows[:4]] == [1, 1 / 2, 1 / 3, 1 / 4] and "error" in rows[5]


def test_dask_with_a_worker_that_is_killed_midway(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        executor, model = client.get_executor(), cyclic(1)
        rows = ph.sweep(dies_once, {"index": range(20), "marker": str(tmp_path / "died")}, executor)
        assert (tmp_path / "died").exists()
        assert_allclose([row["result"] for row in rows], 1 / np.arange(1, 21))
        assert_array_equal(model.rvs(300_000, 2, executor=executor), model.rvs(300_000, 2))
        fresh = ph.sweep(lambda: model.sum().rvs(), [{}, {}], executor)
        assert fresh[0]["result"] != fresh[1]["result"]


@pytest.mark.parametrize(
    "build", [lambda: ring(14), lambda: cyclic(2), lambda: redundant(3, 1e-4, 1.0)]
)
def test_threads_that_share_one_model(build):
    def ask(model, level):
        return [model.sum().tvar(level), model.max().ppf(level), *model.allocate(level).values()]

    levels, shared = [0.5, 0.999, 0.9, 0.99] * 2, build()
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda level: ask(shared, level), levels))
    assert_allclose(found, [ask(build(), level) for level in levels[:4]] * 2, rtol=1e-13)


@pytest.mark.parametrize(
    ("name", "after"), [("walk", 0), ("walk", 1), ("step", 1), ("step", 60), ("advance", 40)]
)
def test_a_model_survives_ctrl_c(name, after, monkeypatch):
    model, step, calls = ring(6), getattr(SparseGenerator, name), iter(range(10**6))
    if name != "walk":  # Or else the allocation takes no single steps.
        monkeypatch.setattr("phgraph.linalg.expm._pairs._MOST_FLOATS", 0)

    def interrupted(self, *arguments):
        sums = step(self, *arguments)
        if next(calls) == after:
            raise KeyboardInterrupt
        return sums

    monkeypatch.setattr(SparseGenerator, name, interrupted)
    with pytest.raises(KeyboardInterrupt):
        model.allocate(0.99)
    assert model.allocate(0.99) == pytest.approx(dict(ring(6).allocate(0.99)), rel=1e-13)


@pytest.mark.parametrize(("terminal", "wanted"), [(True, True), (True, False), (False, True)])
def test_progress_shows_on_a_terminal_unless_silenced(terminal, wanted, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(_progress, "DELAY", 0.0)
    with ph.options(progress=wanted):
        ph.sweep(lambda n: ring(n).sum().sf(3), {"n": [3, 4]})
    shown = screen.getvalue()
    assert "points 1 of 2, uniformization steps" in shown if terminal and wanted else not shown
