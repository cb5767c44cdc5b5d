"""What a sweep makes of a cluster's state, on a clock of the test's own."""

from types import SimpleNamespace

import pytest

from jaxid.errors import InputError
from jaxid.mapping.execution.monitoring import Monitor


def cluster(*states, maximum=None):
    """One that is meant to have two workers, and whose jobs are in these states."""
    jobs = {k: SimpleNamespace(status=SimpleNamespace(name=name)) for k, name in enumerate(states)}
    adaptive = SimpleNamespace(maximum=maximum, periodic_callback=maximum, target_duration=5)
    return SimpleNamespace(plan={0, 1}, workers=jobs, _adaptive=adaptive)


def monitored(cluster, threads):
    now = [0.0]
    client = SimpleNamespace(cluster=cluster, nthreads=lambda: dict(enumerate(threads)))
    return Monitor(client, lambda: now[0]), now


@pytest.mark.parametrize(
    "waiting",
    [None, cluster("running", "closed"), cluster("starting"), cluster("closed", maximum=4)],
    ids=["by its address", "in a queue", "restarting", "adaptive"],
)
def test_a_cluster_that_may_get_workers_is_waited_for_with_reminders(waiting, caplog):
    monitor, now = monitored(waiting, [])
    for now[0] in range(0, 1000, 5):
        monitor.poll()
    assert len(caplog.records) == 7 and "for 960 s so far" in caplog.text


@pytest.mark.parametrize("states", [(), ("closed", "failed")])
def test_a_cluster_whose_workers_have_all_ended_is_given_up(states):
    monitor, now = monitored(cluster(*states), threads := [1])
    for now[0], threads[:] in ((0, [1]), (100, []), (110, [1]), (120, []), (130, [])):
        monitor.poll()
    now[0] = 140
    with pytest.raises(InputError, match="workers have died"):
        monitor.poll()


@pytest.mark.parametrize("growing", [None, cluster(maximum=8), cluster(maximum=float("inf"))])
@pytest.mark.parametrize("seconds", [0.01, 1, 60])
def test_a_cluster_that_may_grow_is_shown_more_than_five_seconds_of_work(growing, seconds):
    monitor, now = monitored(growing, [1])
    for _ in range(200):
        now[0] += seconds
        monitor.count_finished()
    assert monitor.backlog * seconds > 10 and monitor.backlog >= 2


def test_work_is_cut_for_the_workers_to_come_and_a_full_cluster_gets_no_backlog():
    assert monitored(cluster(maximum=8), [4])[0].expected == 32
    assert monitored(cluster(maximum=2), [4, 4])[0].backlog == 16
    assert monitored(cluster(), [4, 4])[0].backlog == 16
