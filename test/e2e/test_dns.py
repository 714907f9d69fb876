"""Backends found by name, with dnsmasq as the server."""

import signal
import socket

import pytest

from support.ports import free_port
from support.servers import Dnsmasq, flawless_load
from support.waiting import wait_until
from support.wire import request

QUICK = {"min_ttl": "50ms", "max_ttl": "300ms"}


@pytest.fixture
def zone(cleanup, new_directory):
    """Starts a server for *.test, whose addresses `change` replaces."""
    def start(hosts="", *options):
        directory = new_directory()
        (directory / "hosts").write_text(hosts)
        server = cleanup.enter_context(
            Dnsmasq(directory, "--local=/test/", f"--addn-hosts={directory}/hosts", *options)
        )

        def change(text):
            (directory / "hosts").write_text(text)
            server.process.send_signal(signal.SIGHUP)
        server.change, server.settings = change, {"servers": [server.address], **QUICK}
        return server
    return start


def addresses(lb):
    return {backend["address"].rpartition(":")[0] for backend in lb.api("upstreams/app")["backends"]}


def records(*numbers):
    return "".join(f"127.0.0.{number} app.test\n" for number in numbers)


def test_answers_change_under_load_and_no_request_fails(zone, nginx, balancer):
    web, server = nginx(also_on=["127.0.0.2", "127.0.0.3"]), zone(records(1))
    lb = balancer(
        [f"app.test:{web.port}"],
        dns=server.settings,
        server={"workers": 2},
        health_check={"interval": "100ms"},
    )

    with flawless_load(lb):
        for numbers in [(1, 2), (2, 3), (1,), (3,), (1, 2, 3)]:
            server.change(records(*numbers))
            wait_until(lambda: addresses(lb) == {f"127.0.0.{number}" for number in numbers}, "the new answer")
            lb.wait_for_requests(200)
        server.kill()
        lb.wait_for_log("cannot resolve app.test")
        assert lb.connect().is_silent(1) and lb.reload() and len(addresses(lb)) == 3


def test_each_address_has_its_own_health_and_keeps_it(zone, backend, balancer):
    app, server = backend(), zone(records(1, 2))
    lb = balancer([f"app.test:{app.port}"], dns=server.settings, health_check={"interval": "50ms"})
    lb.wait_for_metric("backend_healthy", 0, address=f"127.0.0.2:{app.port}")
    since = lb.api(f"backends/app@127.0.0.2:{app.port}")["since"]

    server.change(records(1, 2, 3))
    wait_until(lambda: len(addresses(lb)) == 3, "the third address")

    assert lb.api(f"backends/app@127.0.0.2:{app.port}")["since"] == since
    assert lb.admin(f"/api/v1/backends/app@app.test:{app.port}").status == 409


def test_an_address_that_leaves_keeps_its_connections_and_a_missing_name_ends_all(zone, origin, balancer):
    server = zone(records(1))
    lb = balancer([f"app.test:{origin.port}"], dns=server.settings, server={"drain_timeout": "10ms"})
    client, busy = lb.connect().send(request()), origin.accept()

    server.change("")
    wait_until(lambda: not addresses(lb), "the name to go")

    assert client.is_silent(0.3) and lb.ask().status == 502
    busy.answer()
    assert client.read_message().status == 200


@pytest.mark.parametrize("removed", ["name", "upstream"])
def test_an_address_that_left_is_cut_once_the_operator_removes_it(zone, origin, backend, balancer, removed):
    server = zone(records(1))
    lb = balancer([f"app.test:{origin.port}"], dns=server.settings, server={"drain_timeout": "10ms"})
    lb.connect().send(request())
    busy = origin.accept()
    busy.read_message()
    server.change("")
    wait_until(lambda: not addresses(lb), "the name to go")
    assert busy.is_silent(0.3)

    lb.backends = [backend()]
    if removed == "upstream":
        lb.upstream["name"] = lb.listeners[0]["upstream"] = "other"
    assert lb.reload()

    assert busy.is_closed()


def test_neither_a_silent_server_nor_a_missing_name_stops_a_start(zone, backend, balancer):
    app, server = backend(), zone()
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", free_port()))
        assert (
            balancer(["app.test:1", app], dns={"servers": "%s:%d" % silent.getsockname()}).ask().status == 200
        )
    lb = balancer([f"app.test:{app.port}"], dns=server.settings)
    assert lb.ask().status == 502 and "no such name" in lb.log

    server.change(records(1))

    wait_until(lambda: lb.ask().status == 200, "the backend to join")


@pytest.mark.parametrize("family, expected", [
    ("prefer_ipv4", {"127.0.0.1"}), ("prefer_ipv6", {"[::1]"}), ("both", {"127.0.0.1", "[::1]"}),
])
def test_families(zone, balancer, family, expected):
    settings = {**zone(records(1) + "::1 app.test six.test\n").settings, "family": family}
    assert addresses(balancer(["app.test:1"], dns=settings)) == expected
    assert addresses(balancer(["six.test:1"], dns=settings)) == {"[::1]"}


def test_an_answer_lasts_for_its_ttl(zone, balancer):
    server = zone(records(1), "--local-ttl=3600")
    lb = balancer(["app.test:1"], dns={**server.settings, "max_ttl": "1h"})

    server.change(records(2))

    assert lb.connect().is_silent(1) and addresses(lb) == {"127.0.0.1"}


def test_a_large_answer_comes_by_tcp(zone, balancer):
    assert len(addresses(balancer(["app.test:1"], dns=zone(records(*range(1, 201))).settings))) == 200


def test_search_domains(zone, balancer, monkeypatch):
    monkeypatch.setenv("LOCALDOMAIN", "other.test test")
    assert addresses(balancer(["app:1"], dns=zone(records(7), "--local=//").settings)) == {"127.0.0.7"}


def test_srv_records_give_ports_weights_and_backups(zone, fleet, balancer):
    heavy, light, spare = fleet(3)
    services = [
        f"--srv-host=_http._tcp.test,app.test,{app.port},{rank}"
        for app, rank in [(heavy, "1,30"), (light, "1,10"), (spare, "2,50")]
    ]
    server = zone(records(1), *services)
    lb = balancer(["srv:_http._tcp.test"], dns=server.settings)

    lb.ask()
    assert all(lb.ask().status == 200 for _ in range(39))
    assert [len(app.requests) for app in (heavy, light, spare)] == [30, 10, 0]

    server.kill()
    assert lb.upgrade() and lb.ask().status == 200
    heavy.stop()
    light.stop()
    assert lb.ask().body == spare.name.encode()


@pytest.mark.parametrize("family", ["both", "prefer_ipv6"])
def test_a_family_that_is_always_refused_does_not_freeze_the_other(zone, balancer, family):
    server = zone("127.0.0.1 app.example\n")  # Outside *.test, dnsmasq refuses what it does not know.
    lb = balancer(["app.example:80"], dns={**server.settings, "family": family})
    assert addresses(lb) == {"127.0.0.1"}

    server.change("127.0.0.2 app.example\n")

    wait_until(lambda: addresses(lb) == {"127.0.0.2"}, "the new answer")


def test_a_name_that_does_not_resolve_joins_when_it_does(backend, with_hosts):
    lb, hosts = with_hosts(
        "", [f"api-1:{backend().port}"], health_check={"path": "/healthz", "interval_secs": 15}
    )
    lb.wait_for_log("cannot resolve api-1")
    assert lb.ask().status == 502

    hosts.write_text("127.0.0.1 api-1\n")

    wait_until(lambda: lb.ask().status == 200, "the backend to join")


@pytest.mark.parametrize("meanwhile", ["nothing", "reload", "upgrade", "restart"])
def test_a_down_address_that_comes_back_is_still_down(zone, backend, balancer, meanwhile):
    app, server = backend(), zone(records(1, 2))
    lb = balancer([f"app.test:{app.port}"], dns=server.settings, server={"state_file": "state.db"},
                  health_check={"interval": "50ms"})
    lb.wait_for_metric("backend_healthy", 0, address=f"127.0.0.2:{app.port}")
    server.change(records(1))
    wait_until(lambda: len(addresses(lb)) == 1, "it to leave")
    lb.health_check["unhealthy_threshold"] = 100000
    if meanwhile == "restart":
        lb.stop()
        lb.start()
    elif meanwhile != "nothing":
        assert getattr(lb, meanwhile)()

    server.change(records(1, 2))

    wait_until(lambda: len(addresses(lb)) == 2, "it to come back")
    assert lb.api(f"backends/app@127.0.0.2:{app.port}")["reason"] == "probes fail: connection refused"
    assert lb.log.count("removed (") == 1
