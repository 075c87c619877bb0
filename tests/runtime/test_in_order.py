import time
import weakref
from functools import partial

import pytest

from mccli.runtime import threads


@pytest.fixture(autouse=True, params=[1, 2, 5])
def thread_count(request, monkeypatch):
    monkeypatch.setattr(threads, "_chosen", request.param)


def slowly(number):
    time.sleep(number * 7 % 3 / 1000)
    return number


def test_results_come_in_order_and_few_jobs_are_drawn_ahead():
    drawn = []

    def jobs():
        for number in range(100):
            drawn.append(number)
            yield partial(slowly, number)

    leads = {result: len(drawn) - result for result in threads.in_order(jobs())}
    assert list(leads) == list(range(100))
    assert max(leads.values()) <= 12


@pytest.mark.parametrize(("failing", "error"), [(None, KeyError), (5, ZeroDivisionError)])
def test_the_earliest_error_comes_after_the_results_before_it(failing, error):
    def jobs():
        yield from ((lambda: 1 / 0) if n == failing else partial(slowly, n) for n in range(7))
        raise KeyError

    results = []
    with pytest.raises(error):
        for result in threads.in_order(jobs()):
            results.append(result)
    assert results == list(range(failing or 7))


def test_no_job_runs_on_after_the_reader_has_stopped():
    finished = []
    results = threads.in_order(lambda n=n: finished.append(slowly(n)) for n in range(100))
    next(results)
    results.close()
    count = len(finished)
    time.sleep(0.02)
    assert len(finished) == count <= 12


def test_no_job_is_kept_alive_after_its_result():
    for _ in range(200):
        jobs = [partial(int, number) for number in range(4)]
        alive = weakref.WeakSet(jobs)
        assert list(threads.in_order(jobs)) == [0, 1, 2, 3]
        del jobs
        assert not alive
