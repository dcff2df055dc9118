import threading
import time
from contextlib import closing

import pytest

from eo_solver._run.scheduler import Scheduler


@pytest.mark.parametrize(("lanes", "inline"), [(1, True), (1, False), (3, False)])
def test_tasks_stand_still_in_a_pause_and_never_outnumber_the_lanes(lanes, inline):
    done, started, most = [0] * 7, set(), []

    def task(index):
        started.add(index)
        for _ in range(20):
            most.append(len(started))
            time.sleep(0.001)
            done[index] += 1
            yield
        started.remove(index)

    with closing(Scheduler(lanes, inline)) as scheduler:
        scheduler.add(map(task, range(7)))
        while not scheduler.idle:
            scheduler.step()
            scheduler.pause()
            before = list(done)
            time.sleep(0.002)
            assert done == before
    assert done == [20] * 7 and max(most) == lanes


def test_an_error_in_one_lane_ends_the_others_and_lets_them_clean_up():
    running, cleaned = threading.Event(), []

    def endless():
        try:
            while True:
                running.set()
                yield
        finally:
            cleaned.append(True)

    def failing():
        running.wait(60)
        yield
        raise MemoryError

    with pytest.raises(MemoryError), closing(Scheduler(2)) as scheduler:
        scheduler.add([endless(), failing()])
        while True:
            scheduler.step()
    assert cleaned
