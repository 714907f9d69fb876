"""Backends with names, and commands for many backends at once."""

import json

import pytest

from support.waiting import wait_until
from support.wire import request


def named(backends):
    for number, each in enumerate(backends):
        each.settings = {"name": f"web-{number}"}
    return backends


def test_a_name_shows_and_works_as_an_id(fleet, balancer):
    app, = named(fleet(1))
    lb = balancer([app], health_check={"interval": "50ms"}, log={"access": "access.json"})
    lb.ask()
    app.answer_probes(503)

    lb.wait_for_log("[health] upstream=app backend=web-0 removed")
    assert lb.metric("backend_healthy", backend="web-0", address=app.address) == 0
    assert lb.api("backends/app@web-0")["id"] == lb.describe(app)["id"] == "app@web-0"
    event, = wait_until(lambda: lb.api("events"), "the event")
    assert (event["id"], event["url"]) == ("app@web-0", f"http://{app.address}")
    line = json.loads(wait_until((lb.directory / "access.json").read_text, "the access log"))
    assert (line["backend"], line["backend_name"]) == (app.address, "web-0")


def test_keys_sessions_and_states_follow_a_name_to_its_new_address(fleet, balancer):
    old, new = named(fleet(4)), named(fleet(4))
    lb = balancer(old, balance="hash", hash_key="path", sticky_cookie="lb")
    lb.set_state("web-3", "draining")

    def place_of(backends, target="/", headers=()):
        return [each.name.encode() for each in backends].index(lb.ask("GET", target, headers).body)

    places = {f"/{key}": place_of(old, f"/{key}") for key in range(30)}
    cookies = {lb.ask("GET", key)["Set-Cookie"].split(";")[0]: place for key, place in places.items()}
    lb.backends = new[::-1]
    assert lb.reload()

    assert {key: place_of(new, key) for key in places} == places and set(places.values()) == {0, 1, 2}
    assert {cookie: place_of(new, headers=[f"Cookie: {cookie}"]) for cookie in cookies} == cookies


def test_naming_a_backend_keeps_its_sessions(fleet, balancer):
    lb = balancer(fleet(3), sticky_cookie="lb")
    first = lb.ask()
    named(lb.backends)
    assert lb.reload()

    cookie = f"Cookie: {first['Set-Cookie'].split(';')[0]}"
    assert {lb.ask(headers=[cookie]).body for _ in range(6)} == {first.body}


def test_an_upgrade_keeps_a_named_host_whose_lookup_fails(with_hosts, backend):
    app = backend()
    lb, hosts = with_hosts("127.0.0.1 app.test\n", [{"address": f"app.test:{app.port}", "name": "blue"}])
    hosts.write_text("")
    assert lb.upgrade() and lb.ask().status == 200


@pytest.fixture
def two_machines(with_hosts):
    backends = ["host-7:1", {"address": "host-7:2", "name": "blue"}, "host-8:1", "[::1]:1"]
    others = [{"name": "db", "backends": ["127.0.0.7:3", "host-7:4", "host-8:4"]}]
    return with_hosts("127.0.0.7 host-7\n127.0.0.8 host-8\n", backends, other_upstreams=others)[0]


def ids_shown(lb, *words):
    return [line.split()[0] for line in lb.command("status", *words).stdout.splitlines()[1:]]


@pytest.mark.parametrize("words, drained", [
    (["*@host-7:*"], ["app@host-7:1", "app@blue", "db@host-7:4"]),
    (["*@127.0.0.7:*"], ["app@host-7:1", "app@blue", "db@127.0.0.7:3", "db@host-7:4"]),
    (["app@blue", "db@HOST-8:4", "*@[::1]:?", "app@b*"], ["app@blue", "app@[::1]:1", "db@host-8:4"]),
])
def test_one_command_takes_several_ids_and_patterns(two_machines, words, drained):
    result = two_machines.command("drain", *words, "--wait")

    assert result.returncode == 0 and result.stdout.count("has nothing in flight") == len(drained)
    assert ids_shown(two_machines, "--unhealthy") == drained
    assert two_machines.command("enable", "*", "--wait").returncode == 0
    assert ids_shown(two_machines, "--unhealthy") == []


@pytest.mark.parametrize("word, message", [("*@host-9:*", "no backend matches"), ("app@blu", "app@blue")])
def test_a_word_that_matches_nothing_changes_nothing(two_machines, word, message):
    result = two_machines.command("disable", "app@blue", word)
    assert result.returncode == 1 and message in result.stderr
    assert ids_shown(two_machines, "--unhealthy") == []


def test_status_takes_an_upstream_or_a_pattern(two_machines):
    assert ids_shown(two_machines, "db") == ["db@127.0.0.7:3", "db@host-7:4", "db@host-8:4"]
    assert ids_shown(two_machines, "*@host-8:*") == ["app@host-8:1", "db@host-8:4"]
    only, = json.loads(two_machines.command("status", "app@blue", "--json").stdout)
    assert [each["name"] for each in only["backends"]] == ["blue"]
    result = two_machines.command("status", "apps")
    assert result.returncode == 1 and "did you mean app" in result.stderr


def test_a_wait_for_several_names_the_busy_one(balancer, origin):
    lb = balancer([origin, {"address": "127.0.0.1:1", "backup": True}])
    lb.connect().send(request())
    origin.accept()

    result = lb.command("drain", "app@*", "--wait", "--timeout", "100ms")

    assert result.returncode == 1 and f"app@{origin.address}: 1 in flight" in result.stderr
    assert "app@127.0.0.1:1 has nothing in flight" in result.stdout
