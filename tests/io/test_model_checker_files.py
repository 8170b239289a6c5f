"""The files of Storm and PRISM: rewards, long files, what PRISM accepts, and failed saves."""

import gzip
import os
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import phgraph as ph
from phgraph.chain import declare
from phgraph.description import describe
from phgraph.io.common import Source
from phgraph.io.model_checkers import _scanner, drn_text, explicit_files, read_drn, read_tra

DRN = """@type: CTMC
@parameters

@reward_models
cost repairs
@nr_states
3
@model
state 0 !3 [1.5, 0] init up
\taction fail [0, 2]
\t\t0 : 1
\t\t1 : 0.5
\t\t1:1.5
//[x=1]
state 1 ! 4 [-1/4, 0] "up: half" up
\taction 0 [0, 0]
\t\t2 : 4
state 2 !1 [0, 0] down
\taction 0 [0, 7]
\t\t0 : 1
"""
PRISM = {
    "m.tra": "# Transitions (CTMC)\n3 4\n0 1:0:fail 2:1:fail\n1 2 4 wear\n2 0 1\n",
    "m.lab": '0="init" 1="up" 2="up: half" 3="down"\n0: 0 1\n1: 1 2\n2: 3\n',
    "m1.srew": '# Reward structure "cost"\n# State rewards\n3 2\n0 1.5\n1 -0.25\n',
    "m2.trew": '# Reward structure "repairs"\n3 3\n0 0 2\n0 1 2\n2 0 7\n',
}


def write(folder, files):
    for name, text in files.items():
        if text is None:
            (folder / name).unlink()
        else:
            (folder / name).write_text(text)
    return Source(folder / next(iter(files)))


def read(folder, files):
    source = write(folder, files)
    return (read_drn if source.path.suffix == ".drn" else read_tra)(source)


def declaration(spec):
    return declare(spec.labels, spec.rates, {name: spec.sets[name] for name in spec.names}, 0)


def assert_is_the_example(spec):
    assert_array_equal(spec.rates.toarray(), [[0, 2, 0], [0, 0, 4], [1, 0, 0]])
    assert_array_equal(spec.loops, [1, 0, 0])
    assert (spec.initial, spec.names) == (0, ("up", "up: half", "down"))
    assert_array_equal([spec.sets[name] for name in spec.names], [[1, 1, 0], [0, 1, 0], [0, 0, 1]])
    assert {name: list(values) for name, values in spec.rewards.items()} == {
        "cost": [1.5, -0.25, 0],
        "repairs": [0, 0, 0],
    }
    assert list(spec.jumps) == ["repairs"]
    assert_array_equal(spec.jumps["repairs"].toarray(), [[2, 2, 0], [0, 0, 0], [7, 0, 0]])


@pytest.mark.parametrize("block", [1, 40, 2**19])
@pytest.mark.parametrize("files", [{"m.drn": DRN}, PRISM])
def test_labels_and_rewards_are_kept(files, block, tmp_path, monkeypatch):
    monkeypatch.setattr(_scanner, "_BLOCK", block)
    assert_is_the_example(read(tmp_path, files))


def test_rewards_are_saved_in_both_formats(tmp_path):
    spec = read(tmp_path, {"m.drn": DRN})
    parts = declaration(spec), spec.rewards, spec.jumps, spec.loops
    assert_is_the_example(read(tmp_path, {"again.drn": drn_text(*parts)}))
    (tmp_path / "again.trew").write_text("3 1\n0 1 99\n")  # From an earlier model.
    assert_is_the_example(read(tmp_path, explicit_files(tmp_path / "again.tra", *parts)))


def test_drn_keeps_the_mean_of_unequal_lump_sums(tmp_path):
    spec = read(tmp_path, PRISM)
    jumps = {"repairs": sp.csr_array([[0, 6.0, 0], [0, 0, 0], [0, 0, 0]])}
    with pytest.warns(ph.ModelWarning, match="averaged"):
        text = drn_text(declaration(spec), {}, jumps, spec.loops)
    assert_array_equal(read(tmp_path, {"m.drn": text}).jumps["repairs"].toarray()[0], [4, 4, 0])


def test_storms_dialect_and_compressed_siblings(tmp_path):
    files = {"m.tra": "ctmc\n0 1 2\n1 0 3\n", "m.trew": "1 0 5\n"}
    write(tmp_path, files)
    (tmp_path / "m.srew.gz").write_bytes(gzip.compress(b"1 0.5\n"))
    (tmp_path / "m.lab.gz").write_bytes(gzip.compress(b"#DECLARATION\ninit\n#END\n1 init\n"))
    spec = read(tmp_path, files)
    assert spec.initial == 1 and spec.jumps["reward"][1, 0] == 5
    assert_array_equal(spec.rewards["reward"], [0, 0.5])


def test_the_rewards_of_a_neighbouring_model_are_not_taken(tmp_path):
    assert not read(tmp_path, PRISM | {"m1.tra": PRISM["m.tra"]}).rewards


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"m.drn": DRN.replace("[0, 7]", "[7]")}, "line 19: Expected one reward for each"),
        ({"m.drn": DRN.replace("[0, 7]", "[0, 7")}, "line 19: .*lack their closing"),
        ({"m.drn": DRN.replace("]", "", 1)}, "line 9: .*lack their closing"),
        ({"m.drn": DRN.replace("-1/4", "p")}, "line 15: .*not a number"),
        ({"m.drn": DRN.replace("1.5,", "1e999,")}, "line 9: .*not finite"),
        (PRISM | {"m1.srew": "4 1\n0 1\n"}, r"m1\.srew, line 1: Expected the 3 states"),
        (PRISM | {"m1.srew": "3 2\n0 1\n"}, "declares 2 rewards and lists 1"),
        (PRISM | {"m1.srew": "3 2\n0 1\n0 2\n"}, "two rewards"),
        (PRISM | {"m2.trew": "3 1\n0 3 1\n"}, r"m2\.trew, line 2: There is no state 3"),
    ],
)
def test_faulty_rewards_are_left_out_with_a_warning(files, message, tmp_path):
    with pytest.warns(ph.ModelWarning, match=message):
        spec = read(tmp_path, files)
    assert not spec.rewards and not spec.jumps and spec.rates.nnz == 3


@pytest.mark.parametrize("block", [1, 2**19])
@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"m.drn": DRN.replace("2 : 4", "2 : -4")}, "line 17: .*-4"),
        ({"m.drn": DRN.replace("2 : 4", "2 4")}, "line 17: Expected 'TARGET : RATE'"),
        ({"m.drn": DRN.replace("2 : 4", "2x : 4")}, "line 17: Expected a whole number"),
        ({"m.drn": DRN.replace("state 2", "state 1")}, "line 18: Expected 'state 2 !RATE'"),
        ({"m.drn": DRN.replace("state 2 !1", "state 2")}, "line 18: Expected 'state 2 !RATE'"),
        ({"m.drn": DRN.replace("state 1", "stat 1")}, "line 15: Expected .*, not 'stat 1"),
        ({"m.drn": DRN + "action 1\n"}, "line 21: .*second action"),
        ({"m.drn": DRN.replace("@model\n", "@model\n0 : 1\n")}, "line 9: Expected 'state 0"),
        (PRISM | {"m.tra": "3 1\n0 1:1 2\n"}, "line 2: Expected 'SOURCE RATE:TARGET"),
        (PRISM | {"m.tra": "3 1\n0 1 2 3\n"}, "line 2: Expected 'SOURCE TARGET RATE'"),
        (PRISM | {"m.tra": "3 2\n0 1 1.500\n1 2 0,5\n"}, "line 2: .*ambiguous"),
    ],
)
def test_a_fault_names_its_line(files, message, block, tmp_path, monkeypatch):
    monkeypatch.setattr(_scanner, "_BLOCK", block)
    with pytest.raises(ph.ModelError, match=message):
        ph.load(write(tmp_path, files).path)


@given(st.lists(st.text("ab\t1é", max_size=20) | st.just("a" * 200) | st.just("a" * 199 + "b")))
def test_only_equal_texts_are_grouped(texts):
    block = _scanner.Block("".join(texts) + "x", 1, "#")
    lengths = np.array([len(text.encode()) for text in texts], dtype=int)
    ends = 1 + np.cumsum(lengths)
    distinct, _, groups = block.distinct(ends - lengths, ends)
    assert [distinct[group].decode() for group in groups] == texts


@pytest.mark.parametrize("kind", ["drn", "tra"])
def test_every_digit_of_many_rates_survives(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(_scanner, "_BLOCK", 5000)
    rates = 10 ** np.random.default_rng(0).uniform(-20, 20, 1200)
    ph.save(
        ph.Chain.from_matrix(sp.diags_array(rates, offsets=1), {"end": [1200]}, 0),
        tmp_path / f"m.{kind}",
    )
    assert_array_equal(describe(ph.load(tmp_path / f"m.{kind}")).declaration.rates.data, rates)


def test_prism_gets_the_type_and_legal_labels(tmp_path):
    subsets = {"no power": [1, 2], "no_power": [2], "2 größe": [2]}
    ph.save(ph.Chain.from_edges([(0, 1, 0.25), (1, 2, 0.5)], subsets, 0), tmp_path / "m.tra")
    assert (tmp_path / "m.tra").read_text().startswith("# Transitions (CTMC)\n3 3\n")
    labels = (tmp_path / "m.lab").read_text(encoding="utf-8").splitlines()
    assert '0="init" 1="deadlock" 2="no_power_" 3="no_power" 4="_2_gr__e"' in labels
    loaded = ph.load(tmp_path / "m.tra")
    assert loaded.names == tuple(subsets)
    assert_allclose(loaded.mean(), [4, 6, 6])


def test_probabilities_without_a_type_are_pointed_out(tmp_path):
    files = {"m.tra": "2 3\n0 0 0.9\n0 1 0.1\n1 1 1\n", "m.lab": '0="init" 1="end"\n0: 0\n1: 1\n'}
    with pytest.warns(ph.ModelWarning, match="probabilities"):
        ph.load(write(tmp_path, files).path)


@pytest.mark.parametrize("locked", ["m.tra", "m.lab"])
def test_a_failed_save_leaves_the_pair_as_it_was(locked, tmp_path, monkeypatch):
    ph.save(ph.Chain.from_edges([(0, 1, 1.0)], {"old": [1]}, 0), tmp_path / "m.tra")
    before, replace = {path: path.read_bytes() for path in tmp_path.iterdir()}, os.replace

    def refusing(source, target):
        if locked in (os.path.basename(source), os.path.basename(target)):
            raise PermissionError(13, "The file is in use", locked)
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    with pytest.raises(PermissionError):
        ph.save(ph.Chain.from_edges([(0, 1, 2.0)], {"new": [1]}, 0), tmp_path / "m.tra")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


HEAD = "@type: CTMC\n@nr_states\n{}\n@model\n"
GREEDY = {
    "short edges": lambda: {"m.drn": HEAD.format(2) + "state 0 !2e6\n" + "1:1\n" * 2_000_000},
    "one row": lambda: {"m.tra": "2 600000\n0" + " 1:1" * 600_000},
    "labels": lambda: {
        "m.drn": HEAD.format(20_000) + "".join(f"state {i} !0 s{i}\n" for i in range(20_000))
    },
    "header": lambda: {"m.drn": "@type: CTMC\n@placeholders\n" + "$placeholder : 1\n" * 300_000},
}


@pytest.mark.parametrize("name", GREEDY)
def test_a_file_is_refused_before_it_passes_the_memory(name, tmp_path):
    path, limit = write(tmp_path, GREEDY[name]()).path, 2**26
    tracemalloc.start()
    try:
        with ph.options(max_memory=limit), pytest.raises(ph.TooLargeError, match="Reading the"):
            ph.load(path)
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()


def test_storm_reads_our_rewards(tmp_path):
    storm = pytest.importorskip("stormpy")
    spec = read(tmp_path, {"m.drn": DRN.replace("-1/4", "0.25")})
    write(tmp_path, {"m.drn": drn_text(declaration(spec), spec.rewards, spec.jumps, spec.loops)})
    model = storm.build_model_from_drn(str(tmp_path / "m.drn"))
    # Half a unit of time in state 0, with 1.5 jumps, and a quarter in state 1.
    for name, expected in (("cost", 1.5 / 2 + 0.25 / 4), ("repairs", 2 * 1.5)):
        question = storm.parse_properties(f'R{{"{name}"}}=? [F "down"]')[0]
        found = storm.model_checking(model, question, only_initial_states=True)[0].value
        assert found == pytest.approx(expected, rel=1e-5)
