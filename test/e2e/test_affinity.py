"""`hash`, `random`, sticky cookies and slow start."""

from collections import Counter

import pytest

from support.waiting import wait_until
from support.wire import request

FAST = {"interval": "50ms"}
ASKS = {
    "path": lambda key: {"target": f"/{key}?ignored={key % 7}"},
    "header:X-User": lambda key: {"headers": [f"x-user: {key}"]},
    "cookie:id": lambda key: {"headers": [f"Cookie: xid=1; id={key}"]},
    "client_ip": lambda key: {"headers": [f"X-Forwarded-For: 192.0.2.{key}"]},
}


@pytest.mark.parametrize("hash_key", ASKS)
def test_hash_is_consistent_and_the_same_on_every_node(fleet, balancer, hash_key):
    apps = fleet(3)
    settings = {
        "balance": "hash",
        "hash_key": hash_key,
        "listener": {"trusted_proxies": "127.0.0.1"},
        "health_check": FAST,
    }
    lb, other_node = balancer(apps, **settings), balancer(apps[::-1], server={"workers": 2}, **settings)

    def places(node):
        return [node.ask(**ASKS[hash_key](key)).body.decode() for key in range(90)]

    before = places(lb)
    assert places(other_node) == before and len(set(before)) == 3

    lb.backends = apps[1:]
    assert lb.reload()
    apps[0].answer_probes(503)
    other_node.wait_until_down(apps[0])

    after = places(lb)
    assert places(other_node) == after
    assert all(new == old or old == apps[0].name for old, new in zip(before, after))


def test_requests_without_the_key_are_spread(fleet, balancer):
    apps = fleet(2)
    assert balancer(apps, balance="hash", hash_key="header:X-User").responders() == set(apps)


def test_random_follows_weights(fleet, balancer):
    heavy, light = fleet(2)
    heavy.settings = {"weight": 4}
    balancer([heavy, light], balance="random").responders(requests=500)
    assert 45 < len(light.requests) < 160


def test_a_sticky_cookie_holds_on_every_node_and_falls_over(fleet, balancer):
    apps = fleet(3)
    lb, other_node = (balancer(order, sticky_cookie="ek") for order in (apps, apps[::-1]))
    cookie = lb.ask()["Set-Cookie"].partition(";")[0]
    assert "127.0.0.1" not in cookie and len(cookie) == 19

    def ask(node, cookie):
        reply = node.ask(headers=[f"Cookie: a=b; {cookie}"])
        return reply.body.decode(), reply["Set-Cookie"]

    assert {ask(node, cookie) for node in [lb, other_node] * 4} == {(apps[0].name, None)}
    apps[0].stop()
    name, replacement = ask(lb, cookie)
    assert {ask(lb, replacement.partition(";")[0]) for _ in range(4)} == {(name, None)}
    assert ask(lb, "ek=junk")[1]


@pytest.mark.parametrize("balance", ["least_conn", "round_robin", "random"])
@pytest.mark.parametrize("how", ["added", "returns"])
def test_slow_start_ramps_a_backend_up(fleet, balancer, balance, how):
    old, new = fleet(2)
    new.answer_probes(503 if how == "returns" else 200)
    lb = balancer(
        [old, new] if how == "returns" else [old], balance=balance, slow_start="1h", health_check=FAST
    )
    if how == "returns":
        lb.wait_until_down(new)
        new.answer_probes(200)
    lb.backends = [old, new]
    assert lb.reload()
    lb.wait_until_up(new)

    def share():
        return Counter(lb.ask().body.decode() for _ in range(100))[new.name]

    assert share() < 22
    assert lb.upgrade() and share() < 22
    lb.upstream["slow_start"] = "2s"
    assert lb.reload()
    wait_until(lambda: share() > 40, "its full share")


@pytest.mark.parametrize("balance", ["least_conn", "random"])
def test_the_ramp_holds_while_the_other_backends_are_busy(fleet, balancer, balance):
    old, new = fleet(2)
    lb = balancer([old], balance=balance, slow_start="1h", passive={"stall_detection": False})
    old.answering.clear()
    lb.connect().send(request())
    wait_until(lambda: old.requests, "a request in flight")
    lb.backends = [old, new]
    assert lb.reload()

    for count in range(2, 102):
        lb.connect().send(request())
        wait_until(lambda: len(old.requests + new.requests) == count, "it to arrive")

    assert len(new.requests) < 22


def test_a_backend_that_comes_with_an_upgrade_starts_slowly(fleet, balancer):
    old, new = fleet(2)
    lb = balancer([old], slow_start="1h", balance="round_robin")
    lb.backends = [old, new]
    lb.write_config()

    assert lb.upgrade()

    assert Counter(lb.ask().body.decode() for _ in range(100))[new.name] < 22
