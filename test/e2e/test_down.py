"""What becomes of traffic when its backend goes down."""

import pytest

from support.waiting import wait_until
from support.wire import request

FAST = {"interval": "50ms"}


def test_waiting_requests_are_rescued_from_a_backend_whose_probes_time_out(fleet, balancer):
    hung, other = fleet(2)
    lb = balancer(
        [hung, other], balance="first", health_check={**FAST, "timeout": "700ms", "unhealthy_threshold": 2}
    )
    hung.answering.clear()
    gets = [lb.connect().send(request()) for _ in range(30)]
    post = lb.connect().send(request("POST", body=b"once"))

    assert {client.read_message().body for client in gets} == {other.name.encode()}
    assert post.is_silent()

    hung.answering.set()
    assert post.read_message().body == b"once"
    assert [received.method for received in other.requests] == ["GET"] * 30


def test_a_backend_that_only_fails_its_probes_keeps_its_requests(origin, fleet, balancer):
    other, sidecar = fleet(2)
    origin.settings = {"health_check_port": sidecar.port}
    lb = balancer([origin, other], balance="first", health_check=FAST)
    client = lb.connect().send(request())
    server = origin.accept()

    sidecar.answer_probes(503)
    wait_until(
        lambda: lb.metric("backend_healthy", backend=origin.address) == 0 and lb.responders() == {other},
        "it to go",
    )

    server.answer(body=b"finished")
    assert client.read_message().body == b"finished"


@pytest.mark.parametrize("protocol", ["http", "tcp"])
def test_close_on_down_cuts_what_a_backend_has(origin, backend, balancer, protocol):
    sidecar = backend()
    lb = balancer(
        [origin],
        listener={"protocol": protocol},
        close_on_down=True,
        health_check={**FAST, "type": "http", "port": sidecar.port},
    )
    client = lb.connect().send(request("POST", body=b"x"))
    server = origin.accept()
    server.read_message()

    sidecar.answer_probes(503)

    assert server.is_closed()
    assert client.is_closed() if protocol == "tcp" else client.read_message().status == 502
    assert lb.metric("backend_failures_total") == 0


def test_try_all_ignores_health_only_while_nothing_is_eligible(fleet, balancer):
    a, b = fleet(2)
    a.answer_probes(503)
    b.answer_probes(503)
    lb = balancer([a, b], health_check=FAST, when_all_down="try_all")
    lb.wait_for_log("trying all of them")

    wait_until(lambda: lb.responders() == {a, b}, "both to be tried")
    assert lb.log.count("has no eligible backend") == 1

    a.answer_probes(200)
    wait_until(lambda: lb.responders() == {a}, "the healthy one alone")
