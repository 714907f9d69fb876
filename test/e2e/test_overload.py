"""The adaptive concurrency limit, and spilling to backups."""

import threading
import time

from support.load import Load
from support.waiting import wait_until

FAST = {"interval": "50ms"}


def give_workers(backend, count, service_time):
    workers = threading.Semaphore(count)

    def work(_):
        with workers:
            time.sleep(service_time)
        return 200

    backend.status = work


def test_the_excess_of_an_overload_is_refused_and_the_limit_lifts_by_itself(fleet, balancer):
    backends, refusals = fleet(2), []
    for each in backends:
        give_workers(each, 2, 0.02)
    lb = balancer(backends, concurrency="adaptive", server={"workers": 2})

    def ask(wire):
        reply = wire.ask()
        if reply.status != 200:
            refusals.append(reply)
            time.sleep(0.2)
        return reply.status

    with Load(lb.port, clients=1, ask=ask) as calm:
        wait_until(lambda: calm.results[200] > 220, "calm traffic", patience=60)
        assert refusals == [] and lb.metric("concurrency_limit") == 0

        # The clients begin together. On a busy machine they would trickle in, and the delay become the norm.
        flood = threading.Event()
        with Load(lb.port, clients=100, ask=lambda wire: flood.wait() and ask(wire)):
            flood.set()
            wait_until(lambda: 0 < lb.metric("concurrency_limit") < 30, "a low limit", patience=60)
        lb.wait_for_log("[health] upstream=app is overloaded: requests take")

        wait_until(lambda: "has no concurrency limit any more" in lb.log, "the limit to lift", patience=60)

    assert {(each.status, each["Retry-After"], each["Proxy-Status"]) for each in refusals} == {
        (503, "1", "evenkeel; error=connection_limit_reached")
    }
    assert lb.metric("concurrency_refusals_total") == len(refusals)
    assert lb.metric("backend_failures_total") == lb.metric("concurrency_limit") == 0


def shares(lb, backends, requests=200):
    for each in backends:
        each.requests.clear()
    lb.responders(requests)
    return [len(each.requests) for each in backends]


def test_backups_take_a_growing_part_as_primaries_go(fleet, balancer):
    *primaries, backup = backends = fleet(5)
    backup.settings = {"backup": True}
    lb = balancer(backends, spill_below_percent=70, health_check=FAST)

    for primary, expected in zip(primaries, [0, 200 * 2 / 7, 200 * 9 / 14, 200]):
        primary.answer_probes(503)
        lb.wait_until_down(primary)
        assert abs(shares(lb, backends)[-1] - expected) <= 1

    for primary in primaries[:3]:
        primary.answer_probes(200)
        lb.wait_until_up(primary)
    assert shares(lb, backends)[-1] == 0


def test_nothing_spills_to_a_backup_that_is_down(fleet, balancer):
    survivor, *others = backends = fleet(4)
    others[-1].settings = {"backup": True}
    lb = balancer(backends, spill_below_percent=70, health_check=FAST, when_all_down="try_all")

    for each in others:
        each.answer_probes(503)
        lb.wait_until_down(each)

    assert lb.responders() == {survivor}


def test_under_hash_the_same_keys_spill_each_time(fleet, balancer):
    survivor, drained, backup = backends = fleet(3)
    backup.settings = {"backup": True}
    lb = balancer(backends, spill_below_percent=100, balance="hash", hash_key="path", server={"workers": 2})
    lb.set_state(drained, "draining")

    first, again = ([lb.ask(target=f"/{key}").body for key in range(60)] for _ in range(2))

    assert first == again and set(first) == {survivor.name.encode(), backup.name.encode()}
