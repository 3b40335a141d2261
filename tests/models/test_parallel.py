"""Work on other threads comes back in order, with its errors."""

import threading

import pytest

from obligor.models.parallel import on_threads, prefetched


def test_an_item_is_drawn_when_exactly_the_results_far_enough_before_it_are_in():
    results = []
    for result in on_threads(abs, (-len(results) for _ in range(6)), ahead=3):
        results.append(result)
    assert results == [0, 0, 0, 1, 2, 3]


def test_prefetching_keeps_the_order_and_raises_in_turn():
    def items():
        yield from (0, None, 2)
        raise ValueError("the fourth")

    ahead = prefetched(items())
    assert [next(ahead) for _ in range(3)] == [0, None, 2]
    with pytest.raises(ValueError, match="the fourth"):
        next(ahead)


def test_an_abandoned_source_is_closed_in_its_own_thread():
    threads = []

    def items():
        try:
            while True:
                yield threading.get_ident()
        finally:
            threads.append(threading.get_ident())

    ahead = prefetched(items())
    thread = next(ahead)
    ahead.close()
    assert threads == [thread] != [threading.get_ident()]
