"""Drain, disable, weights and probe overrides."""

import collections
import json
import os
import re
import shutil
import socket
from pathlib import Path
from urllib.parse import quote

import pytest

from support import openapi
from support.balancer import Balancer
from support.servers import flawless_load
from support.waiting import wait_until
from support.wire import request

FAST = {"interval": "50ms"}


def test_the_openapi_file_has_just_the_routes_that_exist_and_each_answers_by_it(balancer, origin):
    lb = balancer([origin], discovery={"api": True})
    table = (Path(__file__).parents[2] / "src/admin/api.cpp").read_text()
    served = {*re.findall(r'Route\{"(\w+)", "(\S+)"', table), ("GET", "/health"), ("GET", "/ready")}
    assert {(method, re.sub(r"\{\w+\}", "*", path)) for method, path in openapi.OPERATIONS} == served

    bodies = {"state": {"state": "draining"}, "weight": {"weight": 2}, "kill_switch": {"active": False}}
    bodies["health_check"] = {"enabled": False}
    for method, path in openapi.OPERATIONS:
        body = json.dumps(bodies.get(path.rpartition("/")[2], {})) if method == "PUT" else ""
        address = "127.0.0.1:1" if method != "GET" and path.endswith("{id}") else origin.address
        assert lb.admin(path.format(name="app", id=f"app@{address}"), method, body).status == 200, path


def test_a_draining_backend_finishes_what_it_has_and_gets_nothing_new(origin, backend, balancer):
    other = backend()
    lb = balancer([origin, other], balance="first", server={"workers": 2})
    client, server = lb.connect().send(request()), origin.accept()

    state, = lb.set_state(origin, "draining")["backends"]

    assert (state["healthy"], state["eligible"], state["in_flight"]) == (True, False, 1)
    assert (state["reason"], lb.metric("upstream_eligible_backends")) == ("drained by an operator", 1)
    assert lb.responders() == {other}
    server.answer()
    assert client.read_message().status == 200
    assert [(event["type"], event["state"]) for event in lb.api("events")] == [("state", "draining")]


def test_sticky_clients_stay_on_a_draining_backend_and_leave_a_disabled_one(fleet, balancer):
    a, b = fleet(2)
    lb = balancer([a, b], balance="first", sticky_cookie="ek")
    cookie = ["Cookie: " + lb.ask()["Set-Cookie"].partition(";")[0]]

    lb.set_state(a, "draining")
    assert (lb.ask(headers=cookie).body, lb.ask().body) == (a.name.encode(), b.name.encode())
    lb.set_state(a, "disabled")
    assert lb.ask(headers=cookie).body == b.name.encode()


def test_a_disabled_backend_is_not_probed_until_it_is_enabled(fleet, balancer):
    a, b = fleet(2)
    lb = balancer([a, b], health_check=FAST)
    wait_until(lambda: lb.api(f"backends/app@{a.address}/history"), "a probe")

    def probes_of_a_during(count):
        before, goal = len(a.probes), len(b.probes) + count
        wait_until(lambda: len(b.probes) >= goal, "more probes")
        return len(a.probes) - before

    lb.set_state(a, "disabled")
    probes_of_a_during(3)
    assert probes_of_a_during(5) == 0 and lb.api(f"backends/app@{a.address}/history")
    lb.set_state(a, "ready")
    assert probes_of_a_during(5) > 0 and lb.responders() == {a, b}


def test_try_all_never_ignores_the_operator(fleet, balancer):
    a, b = fleet(2)
    b.answer_probes(503)
    lb = balancer([a, b], health_check=FAST, when_all_down="try_all")
    lb.wait_until_down(b)

    assert lb.set_state(a, "draining")["warnings"] == ["upstream app has no eligible backend now"]
    assert lb.responders() == {b}
    lb.set_state(b, "disabled")
    assert lb.ask().status == 502


def test_draining_the_last_good_backend_recalls_the_ejected(fleet, balancer):
    good, bad = fleet(2)
    bad.status = 500
    lb = balancer([good, bad], passive={"eject_for": "1h"})
    lb.ask_until_ejected(bad)

    lb.set_state(good, "draining")

    lb.wait_until_up(bad)
    assert [lb.ask().status for _ in range(20)] == [500] * 20


def test_an_order_for_a_name_covers_its_later_addresses_and_the_latest_order_wins(with_hosts):
    lb, hosts = with_hosts(
        "127.0.0.1 app.test\n", ["app.test:80"], dns={"servers": ["127.0.0.1:1"], "min_ttl": "20ms"}
    )

    def states():
        return {each["id"]: (each["state"], each["weight"]) for each in lb.api("upstreams/app")["backends"]}

    lb.set_state("APP.test:80", "draining")
    lb.put("backends/app@app.test:80/weight", weight=3)
    hosts.write_text("127.0.0.1 app.test\n127.0.0.2 app.test\n")
    wait_until(lambda: len(states()) == 2, "the second address")
    assert set(states().values()) == {("draining", 3)}

    lb.set_state("127.0.0.2:80", "ready")
    lb.put("backends/app@127.0.0.2:80/weight", weight=5)
    assert states() == {"app@127.0.0.1:80": ("draining", 3), "app@127.0.0.2:80": ("ready", 5)}
    lb.set_state("app.test:80", "disabled")
    lb.put("backends/app@app.test:80/weight", weight=2)
    assert set(states().values()) == {("disabled", 2)}


def test_a_unix_backend_is_named_with_encoded_slashes(backend, balancer, new_directory):
    app = backend(unix_path=new_directory() / "app.sock")
    lb = balancer([app])
    assert lb.set_state(quote(app.address, safe=""), "disabled")["id"] == f"app@{app.address}"
    assert lb.command("enable", f"app@{app.address}").returncode == 0 and lb.ask().status == 200


def test_a_weight_stands_until_it_is_deleted_or_the_file_changes_it(fleet, balancer):
    a, b = fleet(2)
    lb = balancer([a, b], balance="round_robin")
    route = f"backends/app@{a.address}/weight"

    lb.put(route, weight=3)
    assert lb.reload()
    assert collections.Counter(lb.ask().body for _ in range(80))[a.name.encode()] == pytest.approx(60, abs=2)
    assert json.loads(lb.admin(f"/api/v1/{route}", "DELETE").body)["backends"][0]["weight"] == 1

    lb.put(route, weight=3)
    a.settings = {"weight": 2}
    assert lb.reload()
    assert lb.describe(a)["weight"] == 2 and "the override of the weight of" in lb.log


def test_a_probe_override_restarts_the_checker_and_yields_key_by_key(backend, balancer):
    app = backend()
    lb = balancer([app], health_check={"interval": "1h", "path": "/health/a"})
    wait_until(lambda: app.probes, "the first probe")

    lb.put("upstreams/app/health_check", path="/health/b")
    wait_until(lambda: app.probes[-1].target == "/health/b", "a probe at once")
    assert lb.put("upstreams/app/health_check", timeout_ms=1500)["overrides"] == {
        "path": "/health/b",
        "timeout": "1.5s",
    }

    lb.health_check["path"] = "/health/c"
    assert lb.reload()
    check = lb.api("config")["config"]["upstream"][0]["health_check"]
    assert (check["path"], check["timeout"]) == ("/health/c", "1.5s")
    assert (
        json.loads(lb.admin("/api/v1/upstreams/app/health_check", "DELETE").body)["health_check"]["timeout"]
        == "5s"
    )
    wait_until(lambda: app.probes[-1].target == "/health/c", "the file's probe")


def test_an_override_can_turn_probes_on_change_their_type_and_turn_them_off(backend, balancer):
    app = backend()
    app.answer_probes(503)
    lb = balancer([app])

    lb.put("upstreams/app/health_check", **FAST)
    lb.wait_until_down(app)
    lb.put("upstreams/app/health_check", type="tcp")
    lb.wait_until_up(app)
    lb.put("upstreams/app/health_check", type=None)
    lb.wait_until_down(app)
    lb.put("upstreams/app/health_check", enabled=False)
    lb.wait_until_up(app)


@pytest.mark.parametrize("route, body, status, complaint", [
    ("backends/ID/state", "{", 400, "not valid JSON"),
    ("backends/ID/state", '["draining"]', 400, "JSON object"),
    ("backends/ID/state", '{"state": "drained"}', 400, '"draining"'),
    ("backends/ID/state", '{"state": "draining", "weight": 2}', 400, "the body must be"),
    ("backends/IDx/state", '{"state": "draining"}', 404, "did you mean app@127.0.0.1"),
    ("backends/ID/weight", '{"weight": 0}', 400, "drain it"),
    ("backends/ID/weight", '{"weight": 1.5}', 400, "whole number"),
    ("backends/ID/weight", '{"weight": 18446744073709551615}', 400, "whole number"),
    ("upstreams/ap/health_check", "{}", 404, "did you mean app?"),
    ("upstreams/app/health_check", '{"intervall": "1s"}', 400, 'did you mean "interval"'),
    ("upstreams/app/health_check", '{"intervall": null}', 400, 'did you mean "interval"'),
    ("upstreams/app/health_check", '{"interval": 5}', 400, "has no unit"),
    ("upstreams/app/health_check", '{"path": "/a", "healthy_threshold": 0}', 400, "from 1 to"),
    ("upstreams/app/health_check", '{"type": "tcp", "path": "/a"}', 400, "has no use"),
    ("upstreams/app/health_check", '{"headers": {"A": null}}', 400, "health_check"),
])
def test_a_bad_order_says_what_is_wrong_and_changes_nothing(
    backend, balancer, route, body, status, complaint
):
    app = backend()
    lb = balancer([app], health_check={})
    before = lb.api("config")

    reply = lb.admin("/api/v1/" + route.replace("ID", f"app@{app.address}"), "PUT", body)

    assert reply.status == status and complaint in json.loads(reply.body)["error"]
    assert lb.api("config") == before


@pytest.mark.parametrize("change", ["reload", "upgrade"])
def test_orders_survive(fleet, balancer, change):
    a, b, c = fleet(3)
    lb = balancer([a, b, c], health_check={})
    lb.set_state(a, "draining")
    lb.set_state(b, "disabled")
    lb.put(f"backends/app@{c.address}/weight", weight=7)
    lb.put("upstreams/app/health_check", path="/health/other")
    before, since = lb.api("config"), lb.describe(a)["since"]

    assert getattr(lb, change)()

    assert lb.api("config") == before and lb.describe(a)["since"] == since
    assert lb.responders() == {c} and lb.describe(c)["weight"] == 7


def test_orders_given_all_through_upgrades_are_not_lost(fleet, balancer):
    a, b = fleet(2)
    lb = balancer([a, b])
    for verb, state in [("drain", "draining"), ("enable", "ready"), ("disable", "disabled")]:
        results = []
        assert lb.upgrade(meanwhile=lambda: results.append(lb.command(verb, f"app@{a.address}")))
        assert (results[0].returncode, lb.describe(a)["state"]) == (0, state)


def test_a_backend_that_is_removed_and_added_again_starts_afresh(fleet, balancer):
    a, b = fleet(2)
    lb = balancer([a, b])
    lb.set_state(a, "disabled")

    for lb.backends in [b], [a, b]:
        assert lb.reload()

    assert lb.responders() == {a, b}


def test_the_config_has_no_secrets_and_its_hash_follows_only_what_is_served(backend, balancer):
    app, secret = backend(), {"Authorization": "Bearer s3cret"}
    lb = balancer(
        [app],
        health_check={"headers": secret, "path": "/health"},
        webhooks=[{"url": "http://127.0.0.1:1/s3cret", "headers": secret}],
        listener={"route": [{"path": "/a", "request_headers": {"set": secret}}]},
        cluster={"nats": "nats://me:s3cret@127.0.0.1:1"},
    )
    first = lb.api("config")["hash"]

    shown = lb.put("upstreams/app/health_check", headers={"X-Key": "s3cret"}), lb.api("config"), lb.log
    assert "s3cret" not in str(shown)
    lb.health_check, lb.server["drain_timeout"] = dict(reversed(lb.health_check.items())), "1s"
    assert lb.reload() and lb.api("config")["hash"] == first
    lb.upstream["balance"] = "random"
    assert lb.reload() and lb.api("config")["hash"] != first


def test_a_rolling_restart_under_load_fails_no_request(nginx, balancer):
    servers = [nginx() for _ in range(3)]
    lb = balancer(servers, server={"workers": 2}, health_check={"interval": "200ms"}, retry={"attempts": 1})

    with flawless_load(lb):
        for server in servers:
            assert lb.command("drain", f"app@{server.address}", "--wait").returncode == 0
            server.kill()
            lb.wait_for_requests(500)
            server.start()
            assert lb.command("enable", f"app@{server.address}", "--wait").returncode == 0

    assert lb.metric("backend_failures_total") == 0


def test_clients_that_read_nothing_keep_nobody_from_health(balancer):
    lb = balancer([f"127.0.0.1:{port}" for port in range(1, 201)])
    for _ in range(140):
        idler = lb.connect(lb.admin_port)
        idler.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        idler.send(b"GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n")

    with lb.frozen("evenkeel"):
        assert lb.admin("/health").status == 200


def test_a_backend_that_an_upgrade_removes_loses_its_orders(fleet, balancer):
    a, b = fleet(2)
    lb = balancer([a, b])
    lb.set_state(b, "disabled")
    for state in "draining", "ready":
        lb.set_state(a, state)
    since, lb.backends = lb.describe(a)["since"], [a]

    assert lb.upgrade()

    assert lb.api("config")["overrides"]["states"] == {} and lb.describe(a)["since"] == since


def test_probe_overrides_outlast_a_new_table_and_go_with_a_removed_one(backend, balancer):
    lb = balancer([backend()])
    lb.put("upstreams/app/health_check", path="/health/b")

    for lb.health_check, left in ({"interval": "1h"}, {"app": {"path": "/health/b"}}), (None, {}):
        assert lb.reload() and lb.api("config")["overrides"]["health_checks"] == left


def test_send_and_send_hex_are_one_override(backend, balancer):
    lb = balancer([backend()], health_check={"send": "a"})
    for change, left in ({"send": "b"}, 1), ({"send_hex": "0a"}, 1), ({"send": None}, 0):
        assert len(lb.put("upstreams/app/health_check", **change)["overrides"]) == left


def test_a_folder_whose_name_is_not_utf8_upsets_no_route(evenkeel, cleanup, new_directory, ca):
    (directory := new_directory() / os.fsdecode(b"caf\xe9")).mkdir()
    shutil.copy(ca.cert, directory / "ca.crt")
    lb = cleanup.enter_context(Balancer(evenkeel, directory, ["unix:a.sock"], tls={"ca": "ca.crt"}))
    lb.start()

    lb.put("upstreams/app/health_check", interval="10ms")

    assert "caf\ufffd" in wait_until(lambda: lb.api("events"), "an event")[0]["id"]
    assert lb.api("config")["config"]["upstream"][0]["name"] == "app"


def test_orders_that_wait_for_the_disk_hold_up_no_read(fleet, balancer):
    a, b = fleet(2)
    lb = balancer([a, b], server={"state_file": "state.db"})
    lb.set_state(a, "ready")
    with lb.frozen("ek-store"):
        for _ in range(5):
            lb.connect(lb.admin_port).send(
                f"DELETE /api/v1/backends/app@{a.address}/weight HTTP/1.0\r\n\r\n".encode()
            )
        lb.wait_for_log("its configured weight again", 3)
        assert lb.admin("/metrics").status == 200
