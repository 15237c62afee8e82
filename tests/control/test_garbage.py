import gc
import weakref

import pytest

from decoder_server.control import garbage


class Ring:
    def __init__(self):
        self.itself = self


@pytest.fixture
def old_garbage():
    thresholds = gc.get_threshold()
    garbage.take_over_collecting()
    ring = Ring()
    gc.collect()  # it is now in the oldest generation
    left = weakref.ref(ring)
    del ring
    yield left
    gc.set_threshold(*thresholds)
    gc.unfreeze()


def age(collections):
    for _ in range(collections):
        gc.collect(1)


def test_a_full_collection_waits_for_a_crowd_to_go(old_garbage):
    age(garbage.DUE)
    garbage.collect_if_due(open_requests=600)
    assert old_garbage()
    garbage.collect_if_due(open_requests=3)
    assert not old_garbage()


def test_a_crowd_that_stays_cannot_put_it_off_for_ever(old_garbage):
    age(garbage.OVERDUE)
    garbage.collect_if_due(open_requests=600)
    assert not old_garbage()
