"""What happens to a stand-in's clients when a preferred backend returns."""

import socket

import pytest

from support.databases import QUICK, TCP, FakeRedis, is_closed, session
from support.ports import free_port
from support.waiting import PATIENCE, wait_until


@pytest.fixture(params=["backup", "first"])
def start(request, cleanup, balancer):
    """Returns a balancer whose preferred backend has been out and is back, and a client of the stand-in."""
    def start(failback, **settings):
        preferred, stand_in = (cleanup.enter_context(FakeRedis("master")) for _ in range(2))
        if request.param == "backup":
            stand_in.settings = {"backup": True}
        else:
            settings["balance"] = "first"
        lb = balancer(
            [preferred, stand_in],
            listener=TCP,
            failback=failback,
            health_check={"type": "redis", **QUICK},
            server={"workers": 2, "state_file": "state"},
            **settings
        )
        assert session(lb)[1] == preferred.port
        preferred.stop()
        lb.wait_until_down(preferred)
        client, port = session(lb)
        assert port == stand_in.port
        preferred.start()
        lb.wait_until_up(preferred)
        return lb, preferred, stand_in, client
    return start


def is_served(client):
    client.sendall(b"who")
    return len(client.recv(5)) == 5


def test_new_leaves_connections_alone(start):
    lb, preferred, _, client = start("new")

    assert session(lb)[1] == preferred.port
    assert is_served(client)


def test_all_closes_them(start):
    lb, preferred, _, client = start("all")

    assert is_closed(client)
    assert {session(lb)[1] for _ in range(10)} == {preferred.port}


def test_never_stays_through_everything_until_the_stand_in_fails(start):
    lb, preferred, stand_in, client = start("never", connect_timeout="10s")
    assert is_served(client)

    for change in lb.reload, lb.upgrade, lambda: (lb.stop(), lb.start()):
        lb.close_clients()
        assert change()
        assert {session(lb)[1] for _ in range(10)} == {stand_in.port}

    stand_in.stop()
    lb.wait_until_down(stand_in)
    stand_in.start()
    lb.wait_until_up(stand_in)
    assert session(lb)[1] == preferred.port


def test_all_closes_what_a_retry_has_left_on_the_stand_in(cleanup, balancer):
    preferred, stand_in = (cleanup.enter_context(FakeRedis("master")) for _ in range(2))
    lb = balancer([preferred, stand_in], listener=TCP, balance="first", failback="all")
    preferred.stop()
    stray, port = session(lb)
    assert port == stand_in.port
    preferred.start()

    assert session(lb)[1] == preferred.port

    assert is_closed(stray)


def test_all_moves_udp_flows(cleanup, balancer, fleet):
    client, *servers = (cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(3))
    probed, entries = fleet(2), []
    for server, api in zip(servers, probed):
        server.settimeout(PATIENCE)
        server.bind(("127.0.0.1", free_port()))
        entries.append({"address": "%s:%d" % server.getsockname(), "health_check_port": api.port})
    probed[0].answer_probes(503)
    lb = balancer(
        entries,
        listener={"protocol": "udp"},
        balance="first",
        failback="all",
        health_check={"type": "http", **QUICK},
    )
    lb.wait_for_metric("upstream_eligible_backends", 1)
    lb.wait_until_workers_are_told()
    client.sendto(b"one", ("127.0.0.1", lb.port))
    assert servers[1].recv(10) == b"one"

    probed[0].answer_probes(200)
    wait_until(lambda: lb.metric("backend_in_flight") == 0, "the flow to end")
    client.sendto(b"two", ("127.0.0.1", lb.port))

    assert servers[0].recv(10) == b"two"
