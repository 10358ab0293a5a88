"""Saving and loading results, and the encoding beneath."""

import collections
import json
import pickle
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import centrum
from centrum._storage.codec import Decoder, Encoder
from centrum._storage.files import read_archive, write_archive
from centrum._stored import State, stored
from tests.run.cases import TASKS, assert_same, perform


@pytest.mark.parametrize("name", TASKS)
def test_a_result_loads_as_it_was_saved(name, tmp_path):
    result = perform(name, budget=TASKS[name][0] // 2)
    result.save(tmp_path / "result")
    loaded = centrum.load_result(tmp_path / "result")
    assert_same(loaded, result)
    assert repr(loaded) == repr(result)
    assert json.loads(json.dumps(loaded.to_dict(), allow_nan=False)) == result.to_dict()
    assert_same(pickle.loads(pickle.dumps(result)), result)


def test_a_loaded_result_cannot_be_changed(tmp_path):
    perform("yield").save(tmp_path / "result")
    result = centrum.load_result(tmp_path / "result")
    with pytest.raises(AttributeError):
        result.value = 1
    with pytest.raises(ValueError, match="read-only"):
        result.x[0] = 1
    with pytest.raises(TypeError, match="cannot be changed"):
        result.by_spec["value"] = 1


def test_paths_that_cannot_be_used(tmp_path):
    with pytest.raises(centrum.InputError, match="Cannot read the result"):
        centrum.load_result(tmp_path / "missing")
    with pytest.raises(centrum.InputError, match="Cannot write"):
        perform("yield").save(tmp_path)
    assert not list(tmp_path.parent.glob(".*.partial"))


def rewritten(path, change):
    perform("yield").save(path)
    content, arrays = read_archive(path, "result")
    change(content)
    write_archive(path, "result", content, arrays)
    return path


def test_a_file_names_no_module(tmp_path):
    perform("yield").save(tmp_path / "result")
    content = read_archive(tmp_path / "result", "result")[0]
    assert content["record"] == "result.yield" and "centrum._" not in str(content)


def test_a_result_from_before_a_field_with_a_default_loads(tmp_path):
    path = rewritten(tmp_path / "result", lambda content: content["fields"].pop("failures"))
    assert_same(centrum.load_result(path), perform("yield"))


@pytest.mark.parametrize(("module", "name"), [("pathlib", "Path"), ("centrum._storage.files", "Path")])
def test_a_file_cannot_name_a_foreign_class(tmp_path, module, name):
    path = rewritten(tmp_path / "result", lambda content: content.update(module=module, record=name))
    with pytest.raises(centrum.InputError, match="damaged"):
        centrum.load_result(path)


def test_a_pickled_array_is_not_read(tmp_path):
    path = rewritten(tmp_path / "result", lambda content: None)
    with zipfile.ZipFile(path, "a") as archive, archive.open("extra.npy", "w") as member:
        np.save(member, np.array([{}], dtype=object))
    with pytest.raises(centrum.InputError, match="damaged"):
        centrum.load_result(path)


def through_json(value, present=None):
    encoder = Encoder()
    return Decoder(encoder.arrays).decode(json.loads(json.dumps(encoder.encode(value), allow_nan=False)), present)


LEAVES = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.text('aµ"\n\udc80', max_size=5),
    st.floats(width=32).map(np.float32),
    st.integers(0, 2**64 - 1).map(np.uint64),
    arrays.arrays(st.sampled_from([float, bool, np.int64]), arrays.array_shapes(min_dims=0, min_side=0, max_side=3)),
)
KEYS = st.one_of(st.integers(), st.sampled_from(["id", "same", "dict", "float"]))
TREES = st.recursive(
    LEAVES,
    lambda inner: st.one_of(
        st.lists(inner, max_size=3),
        st.lists(inner, max_size=3).map(tuple),
        st.lists(inner, max_size=3).map(lambda items: collections.deque(items, 5)),
        st.dictionaries(KEYS, inner, max_size=3),
    ),
    max_leaves=8,
)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(TREES)
def test_values_come_back_with_their_types_and_digits(value):
    with np.printoptions(precision=17, floatmode="unique"):
        assert repr(through_json(value)) == repr(value)


@stored("test.walker")
class Walker(State):
    transient = ("helper",)
    speed = 1.0

    def __init__(self, seed):
        self.rng = self.same_rng = np.random.default_rng(seed)
        self.helper = print


def test_a_state_keeps_what_it_shares_and_its_generator_goes_on():
    walker = Walker(1)
    walker.rng.random(3)
    restored = through_json(walker, Walker(2))
    assert restored.rng is restored.same_rng
    assert restored.helper is print
    assert restored.rng.random() == walker.rng.random()


def test_a_newer_attribute_needs_a_default_on_its_class():
    newer = Walker(2)
    newer.speed = 1.0
    assert through_json(Walker(1), newer).speed == 1
    newer.heading = 0.0
    with pytest.raises(KeyError, match=r"walker\.heading"):
        through_json(Walker(1), newer)
