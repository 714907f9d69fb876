"""A backend that does worse than its peers gets less traffic, and stays healthy."""

import itertools
import json

import pytest

from support.balancer import line
from support.load import Load
from support.waiting import wait_until


def ask_until(lb, backend, impairment):
    wait_until(
        lambda: all(lb.ask() for _ in range(10)) and lb.describe(backend)["impairment"] == impairment,
        f"{backend} to be {impairment}",
        patience=60,
    )


def statuses(lb, count, *args, **options):
    with lb.connect() as client:
        return [client.ask(*args, **options).status for _ in range(count)]


def ask_until_trickle(lb, backend):
    wait_until(lambda: statuses(lb, 20) and lb.describe(backend)["share"] <= 0.1, "the trickle", patience=60)
    lb.wait_until_workers_are_told()


@pytest.mark.parametrize(
    "balance, status", [("least_conn", 404), ("round_robin", 429), ("random", 403)]
)
def test_a_backend_that_alone_answers_4xx_gets_a_trickle_until_it_is_mended(fleet, balancer, balance, status):
    *_, empty = backends = fleet(3)
    empty.status = status
    lb = balancer(backends, balance=balance, server={"workers": 2})

    ask_until_trickle(lb, empty)

    assert statuses(lb, 300).count(status) < 30
    assert lb.describe(empty)["healthy"] and lb.metric("backend_ejections_total") == 0

    empty.status = 200
    ask_until(lb, empty, "none")
    lb.wait_for_log(line(empty, "recovered (share 1)"))
    assert lb.metric("backend_share") == 3


def test_it_says_why_once(fleet, balancer, backend):
    *_, empty = backends = fleet(3)
    empty.status = 404
    hook = backend()
    lb = balancer(backends, webhooks=[{"url": f"http://{hook.address}/"}])

    ask_until_trickle(lb, empty)

    why = "requests got a 4xx (status 404), against 0% on the other backends"
    lb.wait_for_log(why)
    assert lb.log.count(line(empty, "degraded (share 0.")) == 1
    assert why in lb.describe(empty)["reason"]
    assert 0 < lb.metric("backend_share", backend=empty.address) <= 0.1
    row, = [row for row in lb.command("status").stdout.splitlines() if empty.address in row]
    assert "degraded" in row and why in row
    event, = lb.api("events")
    assert (event["type"], event["impairment"], event["healthy"]) == ("share", "degraded", True)
    assert json.loads(wait_until(lambda: hook.requests, "the webhook")[0].body) == event


def test_a_url_that_is_missing_everywhere_leaves_the_turns_exact(fleet, balancer):
    backends = fleet(3)
    for each in backends:
        each.status = lambda request: 404 if request.target == "/missing" else 200
    lb = balancer(
        backends, balance="round_robin", passive={"latency_outliers": False, "stall_detection": False}
    )

    for _ in range(5):
        assert statuses(lb, 60) + statuses(lb, 30, target="/missing") == [200] * 60 + [404] * 30

    assert [len(each.requests) for each in backends] == [150] * 3
    assert "degraded" not in lb.log


def test_a_canary_with_a_new_url_does_not_take_the_fleets_traffic(fleet, balancer):
    canary, *old = backends = fleet(6)
    for each in old:
        each.status = 404
    lb = balancer(backends)

    statuses(lb, 1200)

    assert sum(lb.describe(each)["share"] < 1 for each in old) <= 2
    assert len(canary.requests) < 400


def test_tied_clients_are_no_evidence_and_are_not_moved(fleet, balancer):
    backends = fleet(3)
    lb = balancer(backends, sticky_cookie="id")
    first = lb.ask()
    cookie = ["Cookie: " + first["Set-Cookie"].split(";")[0]]
    own, = [each for each in backends if each.name.encode() == first.body]
    own.status = 404

    assert statuses(lb, 200, headers=cookie) == [404] * 200
    assert lb.describe(own)["share"] == 1

    ask_until_trickle(lb, own)
    assert statuses(lb, 20, headers=cookie) == [404] * 20


def test_a_share_neither_calls_on_a_backup_nor_moves_first(fleet, balancer):
    primary, spare = fleet(2)
    primary.status = 404
    assert statuses(balancer([primary, spare], balance="first"), 200) == [404] * 200
    spare.settings = {"backup": True}
    assert statuses(balancer([primary, spare]), 200) == [404] * 200


@pytest.mark.parametrize(
    "passive",
    [{"status_outliers": False}, {"degrade": False}, {"max_ejected_percent": 0}, {"enabled": False}],
)
def test_a_reload_that_turns_it_off_restores_the_share(fleet, balancer, passive):
    *_, empty = backends = fleet(3)
    empty.status = 404
    lb = balancer(backends, balance="round_robin")
    ask_until_trickle(lb, empty)

    lb.passive = passive
    assert lb.reload()

    lb.wait_for_metric("backend_share", 1, backend=empty.address)
    lb.wait_until_workers_are_told()
    assert statuses(lb, 300).count(404) > 80


def test_a_share_survives_a_reload_an_upgrade_and_a_restart(fleet, balancer):
    *_, empty = backends = fleet(3)
    empty.status = 404
    lb = balancer(backends, server={"state_file": "state.db"})
    ask_until_trickle(lb, empty)

    lb.upstream["connect_timeout"] = "3s"
    for change in lb.reload, lb.upgrade, lambda: lb.stop() or lb.start() or True:
        assert change()
        assert "status 404" in lb.describe(empty)["reason"]
        assert statuses(lb, 200).count(404) < 30

    empty.status = 200
    ask_until(lb, empty, "none")


def test_a_backend_that_fails_too_few_requests_to_be_ejected_is_degraded(fleet, balancer):
    *_, flaky = backends = fleet(3)
    answers = itertools.cycle([200] * 15 + [500])
    flaky.status = lambda _: next(answers)
    lb = balancer(backends)

    ask_until(lb, flaky, "degraded")

    assert "failed (status 500), against 0% on the other backends" in lb.describe(flaky)["reason"]
    assert lb.metric("backend_ejections_total") == 0


def test_a_backend_that_there_is_no_room_to_eject_gets_the_trickle_and_no_one_is_recalled(fleet, balancer):
    backends = fleet(6)
    lb = balancer(backends, passive={"eject_for": "1h"})
    statuses(lb, 200)
    for each in backends[2:]:
        each.status = 500

    def is_contained():
        statuses(lb, 20)
        return all(
            seen["circuit"] == "open" or seen["share"] <= 0.1 for seen in map(lb.describe, backends[2:])
        )

    wait_until(is_contained, "all four to be out or on the trickle")
    assert statuses(lb, 300).count(500) < 30
    assert lb.metric("backend_circuit_open") <= 3 and "recalled" not in lb.log


def test_a_backend_that_is_too_quick_for_an_ejection_but_slower_than_its_peers_is_degraded(fleet, balancer):
    *_, slow = backends = fleet(3)
    slow.delay = 0.06
    lb = balancer(backends, balance="round_robin", passive={"slow_floor": "200ms"})

    with Load(lb.port):
        wait_until(lambda: lb.describe(slow)["impairment"] == "degraded", "a lower share", patience=60)

    assert "took over" in lb.describe(slow)["reason"]


def test_a_light_canary_with_a_new_url_does_not_lower_the_heavy_backends_share(fleet, balancer):
    stable, canary = backends = fleet(2)
    stable.settings = {"weight": 9}
    stable.status = lambda request: 404 if request.target == "/new" else 200
    lb = balancer(
        backends, balance="round_robin", passive={"latency_outliers": False, "stall_detection": False}
    )

    for number in range(3000):
        lb.ask(target="/new" if number % 7 < 2 else "/")

    assert "degraded" not in lb.log
    assert len(canary.requests) == 300
