"""Backends that ask for less traffic, through an agent or `drain_status`."""

from collections import Counter

import pytest

from support.balancer import line
from support.databases import QUICK
from support.waiting import wait_until
from support.wire import request


@pytest.fixture
def start(fleet, balancer, scripted):
    def start(**settings):
        one, other = fleet(2)
        agent = scripted(lambda connection: (connection.sendall(agent.says), connection.close()))
        agent.says = b"\n"
        one.settings = {"agent_port": agent.port}
        lb = balancer([one, other], health_check=QUICK, **{"balance": "round_robin", **settings})

        def say(words):
            agent.says = words.encode() + b"\n"
            count = len(agent.connections)
            wait_until(lambda: len(agent.connections) > count + 2, "the agent to be asked")
            lb.wait_until_workers_are_told()

        return lb, one, agent, say
    return start


def part_of(lb, backend, requests=150):
    names = Counter(lb.ask(target=f"/{n}").body.decode() for n in range(requests))
    return names[backend.name] / requests


@pytest.mark.parametrize("settings", [{}, {"balance": "hash", "hash_key": "path"}])
def test_a_percentage_scales_the_weight_unless_an_operator_has_set_one(start, settings):
    lb, one, _, say = start(**settings)

    say("up 25%")
    assert 0.03 < part_of(lb, one) < 0.3
    assert lb.describe(one)["agent"]["weight_percent"] == 25
    say("0%")
    assert part_of(lb, one) == 0

    lb.put(f"backends/app@{one.address}/weight", weight=1)
    say("0%")
    assert part_of(lb, one) > 0.3


@pytest.mark.parametrize(
    "word, undo, state, healthy",
    [
        ("drain", "ready", "draining", True),
        ("MAINT", "ready", "disabled", True),
        ("down #disk full", "up", "ready", False),
    ],
)
def test_states_hold_until_they_are_undone(start, word, undo, state, healthy):
    lb, one, agent, say = start(server={"state_file": "state"})

    say(word)
    say("100%,nonsense")
    agent.stop()
    for change in lambda: True, lb.reload, lb.upgrade, lambda: (lb.stop(), lb.start()):
        assert change()
        described = lb.describe(one)
        assert (described["state"], described["healthy"], described["eligible"]) == (state, healthy, False)
        assert f'its agent said "{word}"' in described["reason"]
        assert part_of(lb, one, 10) == 0

    agent.start()
    say(undo)
    assert part_of(lb, one, 10) > 0


def test_an_operator_overrules_the_agent(start):
    lb, one, _, say = start()
    lb.set_state(one, "draining")
    say("ready up")
    assert part_of(lb, one, 10) == 0

    say("drain")
    assert lb.command("enable", f"app@{one.address}", "--wait").returncode == 0
    say("drain")
    assert part_of(lb, one, 10) > 0

    say("maint")
    assert part_of(lb, one, 10) == 0


def test_an_agent_brings_back_nothing(start):
    lb, one, _, say = start(passive={"eject_for": "1h", "degrade": False})
    one.status = 500
    lb.ask_until_ejected(one)
    say("down")
    say("up ready")
    assert lb.describe(one)["circuit"] == "open"

    one.answer_probes(503)
    wait_until(lambda: "probes fail" in lb.describe(one)["reason"], "probes to fail")
    say("up ready 100%")
    assert not lb.describe(one)["healthy"]


def test_maxconn(start):
    lb, one, _, say = start(passive={"enabled": False})
    say("maxconn:2")
    one.delay = 3600

    for _ in range(10):
        lb.connect().send(request())

    lb.wait_for_metric("requests_total", 8)
    assert lb.describe(one)["in_flight"] == 2


def test_drain_status_keeps_sticky_clients_and_takes_no_new_ones(fleet, balancer):
    one, other = fleet(2)
    lb = balancer([one, other], sticky_cookie="s", health_check={**QUICK, "drain_status": 404})
    reply = wait_until(lambda: (reply := lb.ask()).body == one.name.encode() and reply, "a client of it")
    cookie = "Cookie: " + reply["Set-Cookie"].split(";")[0]

    one.answer_probes(404)
    lb.wait_for_log(line(one, "draining (own request): its probe got status 404"))
    lb.wait_until_workers_are_told()

    assert lb.responders() == {other}
    assert lb.ask(headers=[cookie]).body == one.name.encode()
    assert "draining" in lb.command("status").stdout
    one.answer_probes(200)
    wait_until(lambda: lb.responders() == {one, other}, "its return")
    assert [event["state"] for event in lb.api("events")] == ["draining", "ready"]


def test_an_agent_is_sent_agent_send(backend, balancer, scripted):
    one = backend()
    agent = scripted(lambda each: each.sendall(b"drain\n" if each.recv(100) == b"app\n" else b"\n"))

    lb = balancer([one], health_check={**QUICK, "agent_port": agent.port, "agent_send": "app\n"})

    lb.wait_for_log(line(one, "draining (own request)"))
