import threading

import pytest

from fastsae.data.threads import in_order


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_results_come_in_order_from_nested_work_too(workers):
    def work(block):
        return sum(in_order(lambda part: part * block, range(7), workers))

    assert list(in_order(work, range(40), workers)) == [21 * block for block in range(40)]


def test_the_caller_works_too():
    both = threading.Barrier(2, timeout=60)

    def work(_):
        both.wait()
        return threading.current_thread()

    assert threading.current_thread() in set(in_order(work, range(2), 2))


def test_the_first_faulty_block_is_reported_though_a_later_one_fails_sooner():
    later_failed = threading.Event()

    def work(block):
        if block == 0:
            later_failed.wait(60)
        later_failed.set()
        raise ValueError(block)

    with pytest.raises(ValueError, match="0"):
        list(in_order(work, range(4), 2))
