"""Backends that the API adds and removes."""

import contextlib
import itertools
import json
import os
import subprocess
import threading
import tomllib
from pathlib import Path

import pytest

from support.discovery import names_in, wait_for_backends, write_targets
from support.nats import Bucket
from support.servers import Haproxy, Nats, flawless_load
from support.waiting import PATIENCE, wait_until
from support.wire import request

CONF = Path(__file__).parents[2] / "conf"
API = {"api": True}
STORED = {"state_file": "state.db"}


def add(lb, name, /, **keys):
    return lb.put(f"backends/app@{getattr(name, 'address', name)}", **keys)


def remove(lb, name):
    return lb.admin(f"/api/v1/backends/app@{getattr(name, 'address', name)}", "DELETE")


def test_every_backend_is_replaced_under_load(balancer, nginx):
    blue, green = [nginx(), nginx()], [nginx(), nginx()]
    lb = balancer([], discovery=API, health_check={}, server={"workers": 2})
    assert lb.command("add", "--wait", *(f"app@{each.address}" for each in blue)).returncode == 0

    with flawless_load(lb):
        for old, new in zip(blue, green):
            assert lb.command("add", f"app@{new.address}", "--wait").returncode == 0
            assert lb.command("remove", f"app@{old.address}", "--wait").returncode == 0
            old.kill()
    assert names_in(lb) == sorted(each.address for each in green)


def test_the_blue_green_example_switches_or_changes_nothing(balancer, nginx, backend):
    blue, green, sick = [nginx(), nginx()], [nginx(), nginx()], backend()
    sick.answer_probes(503)
    example = tomllib.loads((CONF / "blue-green.toml").read_text())
    lb = balancer([], server=example["server"], **example["upstream"][0])

    def deploy(backends, timeout="1m"):
        environment = {
            **os.environ,
            "PATH": f"{Path(lb.program).parent}:{os.environ['PATH']}",
            "TIMEOUT": timeout,
        }
        command = [CONF / "blue-green.sh", lb.config_file, "app", *(each.address for each in backends)]
        return subprocess.run(command, env=environment, timeout=120).returncode

    assert lb.command("probe").stdout == "app: no backends to probe\n"
    assert deploy(blue) == 0
    with flawless_load(lb):
        assert deploy([green[0], sick], timeout="500ms") == 1
        assert names_in(lb) == sorted(each.address for each in blue) and not sick.requests
        assert deploy(green) == 0
        for each in blue:
            each.kill()
    assert [(each["name"], each["backup"]) for each in lb.api("upstreams/app")["backends"]] == sorted(
        (each.address, False) for each in green
    )


def test_remove_waits_for_what_is_in_flight(balancer, origin):
    lb = balancer([], discovery=API)
    assert (
        "no [server] state_file"
        in lb.command("add", "app@blue", "--address", origin.address, "--wait").stderr
    )
    client = lb.connect().send(request())
    held = origin.accept()

    command = [lb.program, "-c", lb.config_file, "remove", "app@blue", "--wait"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as removal:
        assert [removal.stdout.readline() for _ in range(2)] == [
            "app@blue is removed\n",
            "waiting: 1 in flight\n",
        ]
        held.answer()
        assert removal.wait(PATIENCE) == 0
    assert client.read_message().status == 200 and lb.ask().status == 502


def test_a_put_replaces_the_table_and_keeps_the_backend(balancer, backend):
    app = backend()
    lb = balancer([], discovery=API, health_check={"interval": "50ms"})
    assert lb.admin(f"/api/v1/backends/app@{app.address}", "PUT").status == 200
    app.answer_probes(503)
    lb.wait_until_down(app)

    changed, = add(lb, app, weight=3, backup=True, max_connections=None)["backends"]
    assert (changed["weight"], changed["backup"], changed["healthy"], changed["source"]) == (
        3,
        True,
        False,
        "api",
    )
    named, = add(lb, app, name="blue")["backends"]
    assert (named["id"], named["weight"], named["healthy"]) == ("app@blue", 1, False)
    assert add(lb, app, weight=2)["id"] == "app@blue" and names_in(lb) == ["blue"]
    assert json.loads(remove(lb, app).body)["id"] == "app@blue" and names_in(lb) == []


def test_refusals_change_nothing(balancer):
    discovery = {**API, "file": "api.json", "allow": ["127.0.0.0/24"]}
    others = [{"name": "fixed", "backends": ["127.0.0.1:1"]}]
    lb = balancer(["127.0.0.1:1"], discovery=discovery, other_upstreams=others, tls={})
    write_targets(lb, ["127.0.0.1:2"])
    add(lb, "blue", address="127.0.0.1:3")
    wait_for_backends(lb, before := ["127.0.0.1:1", "127.0.0.1:2", "blue"])

    for method, name, body, status, words in [
        ("PUT", "fixed@127.0.0.1:9", {}, 409, "api = true"),
        ("DELETE", "fixed@127.0.0.1:1", {}, 409, "api = true"),
        ("DELETE", "app@127.0.0.1:1", {}, 409, "config file"),
        ("DELETE", "app@127.0.0.1:2", {}, 409, "discovery file"),
        ("PUT", "app@127.0.0.1:1", {}, 409, "config file"),
        ("PUT", "app@green", {"address": "127.0.0.1:3"}, 409, "app@blue has that address"),
        ("PUT", "app@127.0.0.1:9", {"name": "blue"}, 409, "app@blue has that name"),
        ("DELETE", "app@blu", {}, 404, "app@blue"),
        ("PUT", "ap@127.0.0.1:9", {}, 404, "did you mean"),
        ("PUT", "app", {}, 400, "UPSTREAM@HOST:PORT"),
        ("PUT", "app@green", {}, 400, "needs an address"),
        ("PUT", "app@127.0.0.1:9", {"address": "127.0.0.1:8"}, 400, "not the ID's"),
        ("PUT", "app@127.0.0.1:9", {"wieght": 2}, 400, "did you mean"),
        ("PUT", "app@127.0.0.1:9", {"weight": 0}, 400, "from 1 to"),
        ("PUT", "app@127.0.0.1:9", {"agent_port": 8}, 400, "has no use"),
        ("PUT", "app@green", {"address": {"env": "PATH"}}, 400, "only a config file"),
        ("PUT", "app@green", {"address": "http://127.0.0.1:9"}, 400, "TLS off"),
        ("PUT", "app@unix:%2Frun%2Fa.sock", {}, 400, "Unix socket"),
        ("PUT", f"app@127.0.0.1:{lb.port}", {}, 400, "own listeners"),
        ("PUT", f"app@localhost:{lb.admin_port}", {}, 400, "is refused"),
        ("PUT", "app@127.0.1.1:9", {}, 400, "not in allow"),
    ]:
        reply = lb.admin(f"/api/v1/backends/{name}", method, json.dumps(body))
        assert (reply.status, words in json.loads(reply.body)["error"]) == (status, True), (name, reply.body)
    assert names_in(lb) == before


def test_additions_and_removals_last(balancer, fleet):
    kept, removed = fleet(2)
    lb = balancer([], discovery=dict(API), server=STORED)
    add(lb, "blue", address=f"localhost:{kept.port}", weight=2)
    add(lb, removed)
    assert remove(lb, removed).status == 200

    for step in lb.reload, lb.upgrade, lambda: (lb.stop(), lb.start()):
        assert step()
        assert [(each["id"], each["weight"]) for each in lb.api("upstreams/app")["backends"]] == [
            ("app@blue", 2)
        ]
        assert lb.ask().body == kept.name.encode()

    lb.backends, lb.upstream["discovery"]["api"] = [removed], False
    assert lb.reload() and names_in(lb) == [removed.address] and "does not use the 1 backend " in lb.log
    lb.upstream["discovery"]["api"] = True
    assert lb.reload() and names_in(lb) == [removed.address, "blue"]


@pytest.mark.timeout(300)
def test_50_kills_lose_no_acknowledged_addition(balancer):
    lb = balancer([], discovery=API, server=STORED)
    acknowledged, numbers = [], itertools.count(1)

    def keep_adding():
        with contextlib.suppress(OSError):
            while True:
                add(lb, address := f"127.0.0.2:{next(numbers)}")
                acknowledged.append(address)

    for _ in range(50):
        goal = len(acknowledged) + 2
        adders = [threading.Thread(target=keep_adding) for _ in range(2)]
        for adder in adders:
            adder.start()
        wait_until(lambda: len(acknowledged) >= goal, "more additions")
        lb.crash()
        for adder in adders:
            adder.join()
        lb.start()
    assert set(acknowledged) <= set(names_in(lb))


@pytest.fixture
def nats(cleanup, new_directory):
    return cleanup.enter_context(Nats(new_directory()))


@pytest.fixture
def node(balancer):
    def start(name, via, discovery=API, backends=(), **settings):
        cluster = {"nats": via.address, "node": name, "heartbeat": "200ms"}
        lb = balancer(backends, discovery=discovery, cluster=cluster, **settings)
        wait_until(lambda: lb.api("cluster")["connected"], "NATS")
        return lb
    return start


def test_each_node_gets_them_and_applies_its_own_rules(node, nats):
    one, two = node("one", nats), node("two", nats, {**API, "allow": "127.0.0.1"})
    closed = node("closed", nats, {"api": False}, ["127.0.0.1:9"])
    everything = ["127.0.0.1:1", "127.0.0.2:1", f"127.0.0.1:{two.admin_port}"]
    for address in everything:
        add(one, address)

    two.wait_for_metric("discovery_refused_targets", 2)
    assert names_in(two) == ["127.0.0.1:1"] and names_in(closed) == ["127.0.0.1:9"]
    assert sorted(names_in(node("late", nats))) == sorted(everything)

    two.set_state("127.0.0.1:1", "draining")
    assert remove(two, "127.0.0.1:1").status == 200
    wait_for_backends(one, everything[1:])
    add(one, "127.0.0.1:1", weight=5)
    wait_until(
        lambda: [(each["weight"], each["state"]) for each in two.api("upstreams/app")["backends"]]
        == [(5, "ready")],
        "the backend to come back afresh",
    )


def test_nodes_agree_after_outages(node, nats, cleanup, new_directory):
    relay = cleanup.enter_context(Haproxy(new_directory(), nats.address))
    one, cut, down = node("one", nats), node("cut", relay), node("down", nats, server=STORED)
    add(one, "127.0.0.1:1")
    for lb in cut, down:
        wait_for_backends(lb, ["127.0.0.1:1"])

    relay.kill()
    down.crash()
    assert remove(one, "127.0.0.1:1").status == 200
    add(one, "127.0.0.1:2")
    wait_until(lambda: not cut.api("cluster")["connected"], "the cut")
    assert "NATS is out of reach" in add(cut, "127.0.0.1:3")["warnings"][0]
    assert cut.upgrade()
    relay.start()
    down.start()
    for lb in one, cut, down:
        wait_for_backends(lb, ["127.0.0.1:2", "127.0.0.1:3"], patience=60)

    nats.kill()
    nats.wipe()
    nats.start()
    wait_for_backends(node("new", nats), ["127.0.0.1:2", "127.0.0.1:3"], patience=60)


def test_the_bucket_cannot_name_a_socket_or_a_secret(node, nats, cleanup):
    lb, bucket = node("one", nats), Bucket(cleanup, nats)
    for name, address in ("a", '"unix:/run/a.sock"'), ("b", '{ env = "PATH" }'), ("c", '"127.0.0.1:1"'):
        table = f'{{ address = {address}, name = "{name}" }}'
        bucket.put(
            f"added.app=40{name}",
            {"id": f"app@{name}", "serial": 1, "node": "x", "given_at": 1, "backend": table},
        )

    wait_for_backends(lb, ["c"])
    assert [each["name"] for each in lb.api("upstreams/app")["discovery"]["refused"]] == ["a"]
    lb.wait_for_log('ignoring the added backend "app@b"')


def test_a_state_outlasts_a_config_mistake(balancer, fleet):
    kept, added = fleet(2)
    lb = balancer([kept], discovery=API)
    add(lb, added)
    lb.set_state(added, "disabled")
    for settings in {"api": True, "allow": "192.0.2.0/24"}, {"file": "none.json"}, API:
        lb.upstream["discovery"] = settings
        assert lb.reload()
    assert lb.describe(added)["state"] == "disabled"


def test_draining_a_machine_waits_for_a_backend_that_has_left(balancer, origin, backend):
    lb = balancer([], discovery=API)
    add(lb, origin)
    lb.connect().send(request())
    server = origin.accept()
    add(lb, backend())
    remove(lb, origin)

    waited = lb.command("drain", "*@127.0.0.1:*", "--wait", "--timeout=300ms")

    assert waited.returncode == 1 and f"app@{origin.address}: 1 in flight" in waited.stderr
    server.answer()
