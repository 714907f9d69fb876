import itertools
import json
import signal

import pytest

from support.ports import free_port
from support.wire import request

SOURCES = ["config", "api", "signal", "sentinel_file"]


@pytest.fixture
def lb(backend, balancer):
    return balancer([backend()], kill_switch={"sentinel_file": "stop"})


def switch(lb, source, is_on):
    logged = f"[kill_switch] {'on' if is_on else 'off'} source={source}"
    before = lb.log.count(logged)
    if source == "config":
        lb.kill_switch["active"] = is_on
        assert lb.reload()
    elif source == "api":
        assert lb.admin("/api/v1/kill_switch", "PUT", json.dumps({"active": is_on})).status == 200
    elif source == "signal":
        lb.process.send_signal(signal.SIGRTMIN + (not is_on))
    elif is_on:
        (lb.directory / "stop").touch()
    else:
        (lb.directory / "stop").unlink()
    lb.wait_for_log(logged, before + 1)


def is_on(lb):
    health = lb.admin("/health")
    active = json.loads(health.body)["kill_switch_active"]
    assert health.status == 200
    assert lb.ask().status == lb.admin("/ready").status == (503 if active else 200)
    assert lb.metric("kill_switch_active") == active
    return active


def test_each_source_holds_it_on_whatever_the_others_do(lb):
    for first, second in itertools.permutations(SOURCES, 2):
        switch(lb, first, True)
        assert is_on(lb)
        switch(lb, second, True)
        switch(lb, first, False)
        assert is_on(lb)
        assert lb.api("kill_switch") == {"active": True, "sources": [second]}
        switch(lb, second, False)
        assert not is_on(lb)


def test_it_turns_new_work_away_and_leaves_what_is_in_flight(origin, balancer):
    lb = balancer([origin])
    tcp_port = free_port()
    lb.listeners.append({"listen": f"127.0.0.1:{tcp_port}", "protocol": "tcp"})
    assert lb.reload()
    client, server = lb.connect().send(request()), origin.accept()
    stream, stream_server = lb.connect(tcp_port), origin.accept()

    switch(lb, "signal", True)

    server.answer()
    assert client.read_message().status == 200
    assert client.ask()["Proxy-Status"] == "evenkeel; error=proxy_internal_response"
    assert lb.connect(tcp_port).is_closed()
    stream_server.send(b"still")
    assert stream.read(5) == b"still"


def test_it_is_on_from_the_first_request(backend, balancer):
    assert is_on(balancer([backend()], kill_switch={"active": True}))
    assert is_on(balancer([backend()], kill_switch={"sentinel_file": "evenkeel.toml"}))


@pytest.mark.parametrize("body, status", [
    ("", 400), ("true", 400), ('{"active": "true"}', 400), ('{"active": true, "why": 1}', 400),
    ('{"active": ' + "[" * 30000 + "]" * 30000 + "}", 400), (" " * 70000, 413),
], ids=range(6))
def test_a_bad_body_changes_nothing(lb, body, status):
    reply = lb.admin("/api/v1/kill_switch", "PUT", body)

    assert reply.status == status and json.loads(reply.body)["error"]
    assert not is_on(lb)
