"""The twin against independent oracles."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core import reference
from core.native import random_model, random_readings
from querycast.device import Reply, Twin, device_sources
from querycast.errors import DataError, ModelError, PacketError


@pytest.fixture(scope="module")
def twin():
    return Twin(random_model())


def test_features_and_keys_are_those_of_tflite_micro(twin):
    runtime = pytest.importorskip("tflite_micro.python.tflite_micro.runtime")
    readings = random_readings(twin.model, 200)
    expected = readings
    for encoder, found in zip(
        (twin.model.feature, twin.model.key), twin.encode(readings), strict=True
    ):
        interpreter = runtime.Interpreter.from_bytes(encoder)
        outputs = []
        for row in expected:
            interpreter.set_input(row[None], 0)
            interpreter.invoke()
            outputs.append(interpreter.get_output(0)[0].copy())
        expected = np.array(outputs)
        assert np.array_equal(found, expected)
        assert len(np.unique(found)) > 100


def test_results_depend_on_neither_batches_nor_threads(twin):
    readings = random_readings(twin.model, 5000)
    with ThreadPoolExecutor(4) as pool:
        parts = list(pool.map(twin.encode, np.array_split(readings, 37)))
    for index, whole in enumerate(twin.encode(np.asfortranarray(readings))):
        assert np.array_equal(whole, np.concatenate([part[index] for part in parts]))
    assert twin.encode(readings[:0])[1].shape == (0, 16)


@st.composite
def frames(draw):
    degrees = sorted(draw(st.sets(st.integers(1, 16), min_size=1, max_size=8)))
    chances = sorted(draw(st.integers(0, reference.ONE)) for _ in degrees[1:])
    return {
        "frame": draw(st.integers(0, 2**32 - 1)),
        "kind": draw(st.integers(0, 1)),
        "threshold": draw(st.sampled_from([-(2**31), -100_000, 0, 2**31 - 1])),
        "access": draw(st.sampled_from([0, 1, 20_000, 50_000, reference.ONE])),
        "slots": draw(st.integers(degrees[-1], 40) | st.just(65535)),
        "terms": list(zip(degrees, [*chances, reference.ONE], strict=True)),
    }


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(frames(), st.lists(st.integers(0, 2**32 - 1), max_size=6))
def test_answers_are_those_of_the_protocol_page(twin, fields, devices):
    rng = np.random.default_rng(fields["frame"])
    keys = rng.integers(-128, 128, (len(devices), 16), np.int8)
    features = rng.integers(-128, 128, (len(devices), 64), np.int8)
    query = reference.make_query(twin.model.id, rng.integers(-128, 128, 16), **fields)
    expected = [reference.answer(query, *row) for row in zip(devices, keys, features, strict=True)]
    answers = twin.answer(query, devices, keys, features)
    assert answers.scores.tolist() == [score for score, _, _ in expected]
    assert answers.replies == [
        Reply(device, slots, packet)
        for device, (_, slots, packet) in zip(devices, expected, strict=True)
        if slots
    ]


def test_bad_input_is_refused(twin):
    readings = random_readings(twin.model, 2)
    features, keys = twin.encode(readings.astype(float))
    for bad in (readings[:, 1:], readings[0], readings + 0.5, readings + np.nan, [["a"] * 64], 3):
        with pytest.raises(DataError, match="int8 readings of shape"):
            twin.encode(bad)
    query = reference.make_query(twin.model.id, keys[0])
    with pytest.raises(DataError, match="keys have shape"):
        twin.answer(query, [0, 1, 2], keys, features)
    with pytest.raises(PacketError, match="malformed"):
        twin.answer(b"", [0, 1], keys, features)


def test_encoders_that_do_not_join_are_refused(twin):
    with pytest.raises(ModelError, match="gives 64 values, but the key encoder takes 6"):
        device_sources(replace(twin.model, key=random_model(5, 6, 4).key))
