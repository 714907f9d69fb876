"""A second attempt beside a slow one."""

import threading

import pytest

from support.http2 import Http2, Reset
from support.waiting import wait_until
from support.wire import request, response

SOON = {"hedge": "50ms"}


@pytest.fixture
def race(fleet, balancer):
    """Sends a request, and returns the balancer, the client and the two backends' ends once both have it."""
    def start(asked=request(), **settings):
        backends = fleet(2, manual=True)
        lb = balancer(backends, balance="round_robin", **{"retry": SOON, **settings})
        client = lb.connect().send(asked)
        first, second = (each.accept() for each in backends)
        received = first.read_message(), second.read_message()
        assert received[0].start == received[1].start and received[0].body == received[1].body
        return lb, client, first, second
    return start


@pytest.mark.parametrize("winner", [0, 1])
def test_the_first_good_answer_wins_and_the_other_is_cancelled_without_blame(race, winner):
    lb, client, *attempts = race(request("PUT", body=b"same"))

    attempts[winner].send(response(body=b"won"))

    assert client.read_message().body == b"won"
    assert attempts[1 - winner].is_closed()
    lb.wait_for_metric("backend_in_flight", 0)
    assert (lb.metric("hedges_total"), lb.metric("hedges_won_total")) == (1, winner)
    assert lb.metric("backend_failures_total") == lb.metric("retries_total") == 0


@pytest.mark.parametrize(
    "loser, lose",
    [
        (0, lambda wire: wire.send(response(500))),
        (1, lambda wire: wire.send(response(503))),
        (1, lambda wire: wire.send(response(404))),
        (0, lambda wire: wire.reset()),
        (1, lambda wire: wire.reset()),
    ],
)
def test_a_bad_answer_leaves_the_other_attempt_to_finish(race, loser, lose):
    lb, client, *attempts = race()

    lose(attempts[loser])
    lb.wait_for_metric("backend_in_flight", 1)
    attempts[1 - loser].send(response(body=b"good"))

    assert client.read_message().body == b"good"


def test_when_both_fail_the_client_gets_the_later_failure(race):
    lb, client, first, second = race()
    first.send(response(500))
    lb.wait_for_metric("backend_in_flight", 1)
    second.send(response(503))
    assert client.read_message().status == 503


def test_when_both_hang_the_timeout_holds(race):
    lb, client, first, second = race(response_timeout="1500ms")
    assert client.read_message().status == 504
    assert first.is_closed() and second.is_closed()


def test_a_client_that_leaves_ends_both(race):
    lb, client, first, second = race()
    client.reset()
    assert first.is_closed() and second.is_closed()
    lb.wait_for_metric("backend_in_flight", 0)


def test_a_race_outlasts_a_reload_and_the_cookie_names_the_winner(race):
    lb, client, first, second = race(sticky_cookie="id")
    lb.upstream["retry"] = {}
    assert lb.reload()

    second.send(response())
    cookie = client.read_message()["Set-Cookie"].split(";")[0]

    client.send(request(headers=[f"Cookie: {cookie}"]))
    assert (second if not second.is_silent(1) else lb.backends[1].accept()).answer().method == "GET"


def test_on_http2_the_loser_is_reset(fleet, balancer):
    backends = fleet(2, manual=True)
    lb = balancer(backends, balance="round_robin", protocol="http2", retry=SOON)
    client = Http2(lb.connect(), is_client=True).get()
    first, second = (Http2(each.accept(), is_client=False).accept() for each in backends)
    first.read_head()

    second.send_response(204, ends=True)

    assert client.read_head().status == 204
    with pytest.raises(Reset):
        first.read_data()
        first.read_data()


@pytest.mark.parametrize(
    "asked, settings",
    [
        (request("POST", body=b"once"), {}),
        (request("PUT", body=bytes(100_000)), {}),
        (request(headers=["Connection: upgrade", "Upgrade: websocket"]), {}),
        (request(), {"balance": "hash"}),
        (request(), {"balance": "first"}),
    ],
    ids=["post", "large body", "upgrade", "hash", "first"],
)
def test_requests_that_are_unsafe_to_repeat_or_tied_are_not_hedged(fleet, balancer, asked, settings):
    backends = fleet(2)
    for each in backends:
        each.delay = 0.4
    lb = balancer(backends, retry=SOON, **settings)

    assert lb.connect().send(asked).read_message().status == 200

    assert sum(len(each.requests) for each in backends) == 1


def test_the_delay_is_learnt(fleet, balancer):
    backends, released = fleet(2), threading.Event()
    arrivals = []

    def hold_the_first(asked):
        if asked.target == "/slow":
            arrivals.append(asked)
            if arrivals[0] is asked:
                released.wait()
        return 200

    for each in backends:
        each.status = hold_the_first
    lb = balancer(backends, retry={"hedge": True})
    lb.responders(requests=64)
    # Chance may have spent the budget.
    wait_until(
        lambda: lb.ask() and lb.metric("hedges_total") + 2 < lb.metric("requests_total") / 20, "a budget"
    )

    assert lb.ask(target="/slow").status == 200

    assert len(arrivals) == 2
    released.set()


def test_hedges_add_at_most_a_twentieth_to_the_load(fleet, balancer):
    backends = fleet(2)
    for each in backends:
        each.delay = 0.005
    lb = balancer(backends, retry={"hedge": "1ms"})

    lb.responders(requests=300)

    assert 0 < lb.metric("hedges_total") <= 300 / 20 + 4
