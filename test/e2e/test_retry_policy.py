"""[upstream.retry]."""

import time

import pytest

from support.wire import request

IN_ORDER = {"balance": "first", "passive": {"enabled": False}}


@pytest.mark.parametrize("attempts, status", [(1, 502), (3, 502), (4, 200)])
def test_attempts_include_the_first(fleet, balancer, attempts, status):
    apps = fleet(4)
    for app in apps[:3]:
        app.stop()
    lb = balancer(apps, retry={"attempts": attempts}, **IN_ORDER)

    assert lb.ask("POST", body=b"unsent").status == status
    assert lb.metric("retries_total") == attempts - 1


@pytest.mark.parametrize("protocol", ["http", "tcp"])
def test_retries_can_be_turned_off(fleet, balancer, protocol):
    gone, other = fleet(2)
    gone.stop()
    lb = balancer([gone, other], listener={"protocol": protocol}, retry={"on": []}, **IN_ORDER)

    client = lb.connect().send(request())

    assert client.is_closed() if protocol == "tcp" else client.read_message().status == 502
    assert other.connections == 0


@pytest.mark.parametrize("on, method, non_idempotent, status", [
    ("5xx", "GET", False, 200), (503, "PUT", False, 200), (502, "GET", False, 503),
    ("5xx", "POST", False, 503), ("5xx", "POST", True, 200),
])
def test_statuses_are_retried_as_asked(fleet, balancer, on, method, non_idempotent, status):
    bad, good = fleet(2)
    bad.status = 503
    lb = balancer([bad, good], retry={"on": on, "non_idempotent": non_idempotent}, **IN_ORDER)

    reply = lb.ask(method, body=b"payload")

    assert (reply.status, reply.body) == (status, b"payload")
    assert lb.metric("backend_failures_total", reason="status") == 1


def test_the_last_backends_own_response_is_passed_on(fleet, balancer):
    a, b = fleet(2)
    a.status, b.status = 500, 503
    reply = balancer([a, b], retry={"on": "5xx"}, **IN_ORDER).ask()

    assert (reply.status, reply.body, reply["Proxy-Status"]) == (503, b.name.encode(), None)


@pytest.mark.parametrize("on, status", [("timeout", 200), ("reset", 504)])
def test_timeouts_are_retried_only_if_asked(origin, backend, balancer, on, status):
    lb = balancer([origin, backend()], response_timeout="1s", retry={"on": on}, **IN_ORDER)
    assert lb.ask().status == status


def test_retries_of_sent_requests_stay_within_the_budget(fleet, balancer):
    bad, good = fleet(2)
    bad.status = 500
    lb = balancer([bad, good], retry={"on": "5xx"}, server={"workers": 2}, **IN_ORDER)

    began = time.monotonic()
    saved = sum(lb.ask().status == 200 for _ in range(300))

    assert 55 <= saved <= 0.2 * 300 + 10 + 10 * (time.monotonic() - began)


def test_unsent_requests_need_no_budget(fleet, balancer):
    gone, good = fleet(2)
    gone.stop()
    lb = balancer([gone, good], retry={"budget_percent": 0}, **IN_ORDER)

    assert lb.responders(requests=200) == {good}
