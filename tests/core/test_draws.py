"""The statistics of the C's random draws, for the consecutive ids and frames that real use has."""

from collections import Counter
from itertools import combinations
from math import comb

import numpy as np
import pytest
from scipy import stats

from core.native import random_model
from core.reference import ONE, make_query
from querycast.device import Twin

SIGNIFICANCE = 1e-4
PATTERNS = {slots: index for index, slots in enumerate(combinations(range(10), 3))}
SIDE = 400  # frames, and devices


@pytest.fixture(scope="module")
def replies():
    """The replies of so many devices, which all match."""
    twin = Twin(random_model(5, 6, 4))

    def ask(count, **fields):
        query = make_query(twin.model.id, [0] * 4, **fields)
        return twin.answer(query, range(count), np.zeros((count, 4)), np.zeros((count, 6))).replies

    return ask


@pytest.fixture(scope="module")
def patterns(replies):
    """Which 3 of 10 slots each device takes in each frame, (frames, devices)."""
    frames = [replies(SIDE, frame=number) for number in range(SIDE)]
    return np.array([[PATTERNS[reply.slots] for reply in frame] for frame in frames])


def assert_fits(counts, chances):
    counts, chances = np.asarray(counts), np.asarray(chances, float)
    assert stats.chisquare(counts, chances / chances.sum() * counts.sum()).pvalue > SIGNIFICANCE


def test_every_set_of_distinct_slots_is_as_likely(patterns):
    assert_fits(np.bincount(patterns.ravel()), np.ones(comb(10, 3)))


@pytest.mark.parametrize(("slots", "degree"), [(7, 1), (17, 16), (1000, 2)])
def test_slots_are_uniform(replies, slots, degree):
    sent = [reply.slots for reply in replies(20_000, slots=slots, terms=[(degree, ONE)])]
    assert all(len(set(taken)) == degree for taken in sent)
    uses = np.bincount(np.ravel(sent), minlength=slots)
    # Near a full frame, it is the unused slots that are independent draws.
    assert_fits(uses if 2 * degree < slots else len(sent) - uses, np.ones(slots))


def test_degrees_follow_the_distribution_among_devices_that_won_access(replies):
    terms = [(2, round(0.5 * ONE)), (3, round(0.78 * ONE)), (5, round(0.78 * ONE)), (8, ONE)]
    sent = replies(200_000, access=ONE // 10, slots=25, terms=terms)
    assert stats.binomtest(len(sent), 200_000, 0.1).pvalue > SIGNIFICANCE
    degrees = Counter(len(reply.slots) for reply in sent)
    assert degrees.keys() == {2, 3, 8}
    assert_fits([degrees[2], degrees[3], degrees[8]], [0.5, 0.28, 0.22])
    assert_fits(np.bincount([slot for reply in sent for slot in reply.slots]), np.ones(25))


@pytest.mark.parametrize("axis", ["devices", "frames"])
def test_no_pair_shares_a_pattern_more_often_than_chance(patterns, axis):
    rows = patterns if axis == "frames" else patterns.T
    shared = np.concatenate([(rows[i + 1 :] == rows[i]).sum(axis=1) for i in range(SIDE)])
    chance = stats.binom(SIDE, 1 / len(PATTERNS))
    assert shared.max() <= chance.isf(SIGNIFICANCE / len(shared))
    assert_fits(np.bincount(shared.clip(max=10)), [*chance.pmf(range(10)), chance.sf(9)])


@pytest.mark.parametrize(("frames", "devices"), [(0, 1), (1, 0), (1, 1), (1, -1), (0, 256)])
def test_a_pattern_says_nothing_of_a_neighbours(patterns, frames, devices):
    pairs = patterns * len(PATTERNS) + np.roll(patterns, (frames, devices), (0, 1))
    assert_fits(np.bincount(pairs.ravel(), minlength=len(PATTERNS) ** 2), [1] * len(PATTERNS) ** 2)
