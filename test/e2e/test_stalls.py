"""A backend that holds its requests and finishes none."""

import threading

import pytest

from support.balancer import line
from support.load import Load
from support.waiting import wait_until
from support.wire import request, response


def wait_for_stall(lb, backend):
    wait_until(lambda: line(backend, "stalled (trial requests only): it has held") in lb.log, "the stall")


@pytest.mark.parametrize("protocol", ["http", "tcp"])
def test_a_backend_that_hangs_gets_only_trial_requests_until_it_answers(fleet, balancer, protocol):
    *_, hung = backends = fleet(3)
    lb = balancer(
        backends,
        balance="round_robin",
        listener={"protocol": protocol},
        passive={"stall_detection": True, "max_ejected_percent": 0},
    )

    with Load(lb.port, clients=8, patience=0.5) as load:
        wait_until(lambda: load.results[200] > 200, "calm traffic")
        hung.answering.clear()
        wait_for_stall(lb, hung)

        described = lb.describe(hung)
        assert (described["impairment"], described["healthy"]) == ("stalled", True) and described[
            "share"
        ] < 0.01
        assert "stalled" in lb.command("status").stdout
        held, served = len(hung.requests), load.results[200]
        wait_until(lambda: len(hung.requests) >= held + 2, "two trial requests")
        assert load.results[200] > served + 20

        hung.answering.set()
        lb.wait_for_log(line(hung, "recovered (share 1): it is no longer stalled"))
    assert lb.metric("backend_ejections_total") == 0


def test_a_stall_that_lasts_is_an_ejection_which_moves_tied_clients(fleet, balancer):
    backends = fleet(3)
    lb = balancer(backends, sticky_cookie="id", passive={"eject_for": "1h"})
    first = lb.ask()
    cookie = ["Cookie: " + first["Set-Cookie"].split(";")[0]]
    hung, = [each for each in backends if each.name.encode() == first.body]

    with Load(lb.port, clients=8, patience=0.5) as load:
        wait_until(lambda: load.results[200] > 200, "calm traffic")
        hung.answering.clear()
        lb.wait_for_log(line(hung, "removed (stalled): it has held"))

    lb.wait_until_down(hung)
    assert lb.ask(headers=cookie).body != first.body
    assert lb.metric("backend_ejections_total", reason="timeout") == 1


def test_heads_without_bodies_are_a_stall(fleet, origin, balancer):
    lb = balancer([*fleet(2), origin], balance="round_robin")
    ends = threading.Event()

    def send_heads():
        while not ends.is_set():
            if wire := origin.accept(patience=0.05):
                wire.read_head()
                wire.send(response(headers=["Content-Length: 10"], body=None))

    sender = threading.Thread(target=send_heads, daemon=True)
    sender.start()
    with Load(lb.port, clients=8, patience=0.5):
        wait_for_stall(lb, origin)
    ends.set()
    sender.join()


def test_long_polls_and_slow_uploads_are_no_stall(fleet, balancer):
    backends, polls_end = fleet(3), threading.Event()
    for each in backends:
        each.status = lambda asked: 200 if asked.target != "/poll" or polls_end.wait() else None
    lb = balancer(backends, balance="round_robin")
    lb.responders(requests=90)

    # In step with the rotation, so that one backend gets them all.
    for waits in [request(target="/poll"), request("POST", headers=["Content-Length: 9"]) + b"part"] * 6:
        in_flight = lb.metric("backend_in_flight")
        lb.connect().send(waits)
        lb.wait_for_metric("backend_in_flight", in_flight + 1)
        assert lb.ask().status == lb.ask().status == 200
    with Load(lb.port) as load:
        wait_until(lambda: load.results[200] > 1500, "a few seconds of traffic", patience=60)
    polls_end.set()

    assert "trial requests only" not in lb.log and lb.metric("backend_ejections_total") == 0


@pytest.mark.parametrize("balance, is_backup", [("first", False), ("least_conn", True)])
def test_a_lock_wait_on_a_lone_primary_never_fails_over(fleet, balancer, balance, is_backup):
    primary, standby = fleet(2)
    standby.settings = {"backup": is_backup}
    lb = balancer([primary, standby], balance=balance, listener={"protocol": "tcp"})

    with Load(lb.port, clients=8, patience=0.5) as load:
        wait_until(lambda: load.results[200] > 100, "calm traffic")
        primary.answering.clear()
        wait_until(lambda: load.results[None] > 8 * 14, "longer than a stall takes to eject", patience=60)
        primary.answering.set()

    assert standby.requests == [] and "stalled" not in lb.log
