"""Backends that stop and start: no client gets an error while a backend that could serve it is untried."""

import socket
import time

import pytest

from support.balancer import line
from support.ports import free_port
from support.waiting import Stopwatch, wait_until
from support.wire import request

FOR_GOOD = {"eject_for": "1h"}
BALANCES = ["least_conn", "round_robin", "random", "hash", "first"]


def with_one_ejected(fleet, balancer, passive=FOR_GOOD, **settings):
    """The first backend that requests reach is ejected for its statuses, and then mended."""
    apps = fleet(2)
    for app in apps:
        app.status = 500
    lb = balancer(apps, passive=passive, **settings)
    first = lb.responders(requests=1).pop()
    other, = set(apps) - {first}
    other.status = 200
    lb.ask_until_ejected(first)
    first.status = 200
    return lb, first, other


@pytest.mark.parametrize("balance", BALANCES)
@pytest.mark.parametrize("method", ["GET", "POST"])
def test_a_request_with_no_backend_left_recalls_an_ejected_one(fleet, balancer, balance, method):
    lb, ejected, other = with_one_ejected(fleet, balancer, balance=balance, keepalive_timeout=0)
    other.stop()

    with lb.frozen("ek-health"):
        assert {lb.ask(method, body=b"").body for _ in range(10)} == {ejected.name.encode()}

    lb.wait_for_log(line(ejected, "restored (recalled): a request had no other backend left"))
    lb.wait_for_log(line(ejected, "cleared (3x ok)"))


def test_a_tcp_connection_recalls_too(fleet, balancer):
    a, b = fleet(2)
    lb = balancer([a, b], listener={"protocol": "tcp"}, passive=FOR_GOOD)
    a.stop()
    lb.ask_until_ejected(a)

    with lb.frozen("ek-health"):
        a.start()
        b.stop()
        assert lb.responders() == {a}


def test_a_udp_flow_recalls_too(balancer, cleanup):
    def udp(address=None):
        made = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        made.settimeout(15)
        if address:
            made.bind(address)
        return made

    first, second = (("127.0.0.1", free_port()) for _ in range(2))
    server = udp(second)
    lb = balancer(["%s:%d" % first, "%s:%d" % second], listener={"protocol": "udp"}, passive=FOR_GOOD)
    while "removed" not in lb.log:
        udp().sendto(b"?", ("127.0.0.1", lb.port))
        server.sendto(*server.recvfrom(10))
    lb.wait_until_workers_are_told()
    server.close()
    server = udp(first)

    udp().sendto(b"back", ("127.0.0.1", lb.port))

    assert server.recv(10) == b"back"


@pytest.mark.parametrize("why", ["probes", "operator", "unguarded"])
def test_some_backends_are_never_recalled(fleet, balancer, why):
    passive = {**FOR_GOOD, "max_ejected_percent": 100 if why == "unguarded" else 50}
    probes = {"interval": "50ms", "unhealthy_threshold": 1} if why == "probes" else None
    lb, ejected, other = with_one_ejected(fleet, balancer, passive, health_check=probes, keepalive_timeout=0)
    if why == "probes":
        ejected.answer_probes(503)
        lb.wait_for_log(line(ejected, "removed (1x fail)"))
    if why == "operator":
        lb.set_state(ejected, "draining")
    lb.wait_until_workers_are_told()

    other.stop()

    assert {lb.ask().status for _ in range(10)} == {502}


def test_a_retry_on_a_status_that_is_no_error_recalls_no_one(fleet, balancer):
    lb, ejected, other = with_one_ejected(fleet, balancer, retry={"on": [404]})
    other.status = 404

    assert lb.ask().status == 404
    assert lb.describe(ejected)["circuit"] == "open"


def test_the_last_attempt_avoids_backends_that_have_just_refused(fleet, balancer):
    *dead, alive = fleet(6)
    for app in dead:
        app.stop()
    lb = balancer([*dead, alive], passive={"enabled": False})
    wait_until(
        lambda: lb.ask() and all(lb.describe(app)["requests_failed_in_a_row"] for app in dead), "tries"
    )

    assert lb.responders() == {alive}


@pytest.mark.parametrize("probes", [None, {}, {"interval": "1h"}], ids=["no probes", "default", "rare"])
@pytest.mark.parametrize("protocol", ["http", "tcp"])
def test_a_backend_that_refused_returns_once_it_accepts(fleet, balancer, probes, protocol):
    a, b = fleet(2)
    lb = balancer([a, b], passive=FOR_GOOD, health_check=probes, listener={"protocol": protocol})
    if probes is not None:
        wait_until(lambda: lb.describe(b)["confirmed"], "a first probe")
    b.stop()
    lb.ask_until_ejected(b)
    assert lb.reload() and lb.upgrade()

    b.start()

    stopwatch = Stopwatch()
    wait_until(lambda: stopwatch.tick() and lb.describe(b)["healthy"], "its return")
    assert stopwatch.seconds < 1
    lb.wait_for_log(line(b, "restored (1x ok): it accepts connections again"))


def test_a_backend_that_listens_before_it_is_ready_waits_for_its_probes(fleet, balancer):
    a, b = fleet(2)
    lb = balancer([a, b], passive=FOR_GOOD, health_check={"interval": "1h"})
    wait_until(lambda: lb.describe(b)["confirmed"], "a first probe")
    b.stop()
    lb.ask_until_ejected(b)

    b.answer_probes(503)
    b.start()
    lb.wait_for_log(line(b, "removed (3x fail): status 503"))
    assert "restored" not in lb.log

    b.answer_probes(200)
    lb.wait_for_log(line(b, "restored (2x ok)"))


def test_a_backend_that_dropped_its_connections_returns_after_a_restart(origin, backend, balancer):
    lb = balancer([origin, backend()], passive=FOR_GOOD, balance="round_robin", keepalive_timeout=0)
    for _ in range(12):
        lb.connect().send(request())
    for server in [origin.accept() for _ in range(6)]:
        server.read_message()
    origin.stop()
    lb.wait_for_log(line(origin, "removed ("))
    assert lb.connect().is_silent(2)

    origin.start()

    lb.wait_for_log("it accepts connections again")


def test_a_server_that_serves_only_its_old_connections_is_ejected(fleet, balancer):
    stopping, other = fleet(2)
    lb = balancer([stopping, other], balance="round_robin", keepalive_timeout="1m",
                  passive={**FOR_GOOD, "error_outliers": False})
    assert lb.responders() == {stopping, other}
    stopping.stop_listening()

    def keep_one_busy_and_ask():
        stopping.answering.clear()
        clients = [lb.connect().send(request()) for _ in range(4)]
        wait_until(lambda: lb.metric("backend_in_flight") <= 1, "the others' answers")
        stopping.answering.set()
        assert {client.read_message().status for client in clients} == {200}
        return lb.describe(stopping)["circuit"] == "open"

    wait_until(keep_one_busy_and_ask, "the ejection")


@pytest.mark.parametrize("other_is", ["down", "refusing"])
def test_down_backends_are_probed_every_second_while_nothing_else_serves(fleet, balancer, other_is):
    a, b = fleet(2)
    a.answer_probes(503)
    lb = balancer([a, b], health_check={"interval": "1h"})
    lb.wait_until_down(a)
    if other_is == "down":
        lb.set_state(b, "disabled")
    b.stop()
    assert lb.ask().status == 502

    a.answer_probes(200)

    lb.wait_for_log(line(a, "restored (2x ok)"))


def test_early_probes_come_at_a_bounded_rate(balancer):
    port = free_port()
    addresses = [f"127.0.{number // 250 + 1}.{number % 250 + 1}:{port}" for number in range(2000)]
    began = time.monotonic()
    lb = balancer(addresses, health_check={"interval": "1h"})

    probes = wait_until(lambda: (count := lb.metric("backend_probes_total")) > 3000 and count, "probes", 60)

    assert probes <= len(addresses) + 500 * (time.monotonic() - began) + 50


def idle_connection(lb, origin, client):
    client.send(request())
    server = origin.accept()
    server.answer()
    client.read_message()
    return server


def test_a_post_avoids_a_connection_that_the_server_may_be_timing_out(origin, balancer):
    lb = balancer([origin], keepalive_timeout="1m")
    client = lb.connect()
    old = idle_connection(lb, origin, client)
    assert old.is_silent(2)

    client.send(request("POST", body=b"pay"))

    assert origin.accept().answer().body == b"pay" and old.is_closed()


def test_a_new_clients_post_takes_a_new_connection(lb, origin):
    old = idle_connection(lb, origin, lb.connect())

    lb.connect().send(request("POST", body=b"pay"))

    assert origin.accept().answer().body == b"pay" and old.is_closed()


def test_a_post_avoids_connections_from_before_the_server_began_to_close_them(origin, balancer):
    lb = balancer([origin], keepalive_timeout="1m")
    busy = lb.connect().send(request())
    closing, client = origin.accept(), lb.connect()
    old = idle_connection(lb, origin, client)
    closing.answer(headers=["Connection: close"])
    busy.read_message()

    client.send(request("POST", body=b"pay"))

    assert origin.accept().answer().body == b"pay" and old.is_closed()


def test_a_post_that_arrives_after_the_servers_close_is_sent_again(origin, balancer):
    lb = balancer([origin], keepalive_timeout="1m")
    client = lb.connect()
    old = idle_connection(lb, origin, client)

    with lb.frozen("ek-worker-0"):
        client.send(request("POST", body=b"pay"))
        old.close()

    assert origin.accept().answer().body == b"pay"
    assert client.read_message().status == 200 and lb.metric("backend_failures_total") == 0
