"""Backends from a file or a URL."""

import base64
import json
import os
import time
import urllib.request

import pytest

from support.discovery import Registry, as_json, names_in, wait_for_backends, wait_for_failure, write_targets
from support.dns import A, NXDOMAIN, NameServer
from support.servers import Prometheus, flawless_load
from support.waiting import wait_until
from support.wire import request

FILE = {"file": "api.json"}


@pytest.fixture
def registry(cleanup):
    return lambda *args, **options: cleanup.enter_context(Registry(*args, **options))


@pytest.fixture(params=["file", "url"])
def following(request, balancer, registry):
    """Starts a balancer on a list. Returns it, a way to change the list, and a way to break its source."""
    def start(targets, **settings):
        if request.param == "url":
            server = registry(targets)
            lb = balancer([], discovery={"url": server.url, "interval": "50ms"}, **settings)
            return lb, server.serve, server.stop
        lb = balancer([], discovery=FILE, **settings)
        write_targets(lb, targets)
        wait_until(lambda: names_in(lb), "the first list")
        return lb, lambda changed: write_targets(lb, changed), (lb.directory / "api.json").unlink
    return start


@pytest.mark.parametrize("settings", [
    {}, {"balance": "hash", "slow_start": "1s", "health_check": {"initial_state": "checking"}}
], ids=["defaults", "checking"])
def test_every_backend_is_replaced_under_load(following, nginx, cleanup, settings):
    blue, green = [nginx(), nginx()], [nginx(), nginx()]
    dns = cleanup.enter_context(NameServer(lambda name, kind, _: ["127.0.0.1"] if kind == A else []))
    by_name = [f"green-{each.port}.test:{each.port}" for each in green]
    lb, serve, _ = following(blue, dns={"servers": dns.address}, server={"workers": 2}, **settings)

    with flawless_load(lb):
        for targets in green, blue, by_name:
            serve(targets)
            wait_for_backends(lb, targets)
            lb.wait_for_requests(200)
        wait_until(lambda: lb.api("upstreams/app")["leaving"] == [], "the old backends to finish")
        for each in blue:
            each.kill()


def test_an_unchanged_backend_keeps_its_state_and_a_removed_one_finishes(following, backend):
    stays, leaves, comes = backend(), backend(manual=True), backend()
    lb, serve, _ = following([stays, leaves])
    lb.set_state(stays, "draining")
    lb.put(f"backends/app@{stays.address}/weight", weight=9)
    client = lb.connect().send(request())
    held = leaves.accept()

    serve([comes, stays])
    wait_for_backends(lb, [stays, comes])
    assert lb.reload()

    assert (lb.describe(stays)["state"], lb.describe(stays)["weight"]) == ("draining", 9)
    assert [each["in_flight"] for each in lb.api("upstreams/app")["leaving"]] == [1]
    held.answer()
    assert client.read_message().status == 200

    serve([{"targets": [stays.address], "labels": {"weight": "4"}}])
    lb.wait_for_log("is gone, since its source has changed it")
    assert lb.describe(stays)["weight"] == 4


def test_the_last_good_list_outlasts_a_reload_an_upgrade_and_a_crash(following, fleet):
    apps = fleet(2)
    group = {"targets": [apps[1].address], "labels": {"weight": "3", "name": "two"}}
    lb, _, break_source = following([apps[0], group], server={"state_file": "state.db"})
    lb.set_state("two", "draining")
    break_source()
    lb.wait_for_metric("discovery_failing", 1)

    for step in lb.reload, lb.upgrade, lambda: (lb.stop(), lb.start()), lambda: (lb.crash(), lb.start()):
        assert step()
        found = [
            (each["name"], each["weight"], each["state"]) for each in lb.api("upstreams/app")["backends"]
        ]
        assert found == [(apps[0].address, 1, "ready"), ("two", 3, "draining")]
        assert lb.ask().body == b"backend-0"
        assert "It keeps its last good list" in lb.command("status").stdout


def test_an_empty_list_counts_after_30_seconds(balancer, registry, backend):
    app = backend()
    server = registry([app])
    from_url = balancer([], discovery={"url": server.url, "interval": "1h"})
    from_file = balancer([], discovery=FILE)
    write_targets(from_file, [app])
    wait_for_backends(from_file, [app])

    began = time.monotonic()
    server.serve([])
    assert from_url.reload()
    write_targets(from_file, [])

    for lb in from_url, from_file:
        assert "the list is empty" in wait_for_failure(lb, "empty")
        assert lb.ask().status == 200
    for lb in from_url, from_file:
        wait_for_backends(lb, [], patience=90)
        assert time.monotonic() - began >= 30
        assert lb.metric("discovery_failing") == 0
        wait_until(lambda: lb.ask().status == 502, "the workers to have no backend")


def test_a_file_is_followed_however_it_is_replaced(balancer):
    lb = balancer([], discovery=FILE)
    path = lb.directory / "api.json"
    assert "no such file" in wait_for_failure(lb, "unreadable")

    for port in 1, 2, 3:  # In place, with the same size and time.
        path.write_text(as_json([f"127.0.0.1:{port}"]))
        os.utime(path, (1, 1))
        wait_for_backends(lb, [f"127.0.0.1:{port}"])

    path.unlink()
    path.symlink_to("..data/api.json")
    for port in 4, 5:  # As the kubelet updates a ConfigMap.
        (lb.directory / f"..{port}").mkdir()
        (lb.directory / f"..{port}/api.json").write_text(as_json([f"127.0.0.1:{port}"]), encoding="utf-16")
        (lb.directory / "..new").symlink_to(f"..{port}")
        (lb.directory / "..new").rename(lb.directory / "..data")
        wait_for_backends(lb, [f"127.0.0.1:{port}"])


@pytest.mark.parametrize("spoil, reason, words", [
    (lambda path: path.write_text(""), "malformed", "half written"),
    (lambda path: path.write_text('[{"targets": ["127.0.0.1:1"'), "malformed", "half written"),
    (lambda path: path.write_text(as_json(["127.0.0.1:1", "nonsense"])), "malformed", "has no port"),
    (lambda path: os.truncate(path, 17 << 20), "too_large", "16 MiB"),
    (lambda path: path.write_text(as_json(f"127.0.0.1:{n + 1}" for n in range(50001))), "too_large", "50000"),
    (lambda path: (os.mkfifo(f"{path}.new"), os.rename(f"{path}.new", path)), "unreadable", "not a regular"),
    (lambda path: path.write_text(as_json(["unknown.test:1"])), "empty", "no target has a usable address"),
])
def test_a_bad_file_keeps_the_list_and_says_why(balancer, backend, spoil, reason, words):
    app = backend()
    lb = balancer([], discovery=FILE)
    write_targets(lb, [app])
    wait_for_backends(lb, [app])

    spoil(lb.directory / "api.json")

    wait_until(lambda: words in wait_for_failure(lb, reason), "the cause")
    assert words in lb.command("status", "--unhealthy").stdout
    lb.wait_for_log("it keeps the last good list, of 1 target")
    assert lb.ask().status == 200
    write_targets(lb, [app])
    lb.wait_for_metric("discovery_failing", 0)


def test_a_bad_answer_keeps_the_list_and_says_why(balancer, registry, backend):
    app, elsewhere = backend(), registry()
    server = registry([app])
    lb = balancer([], discovery={"url": server.url, "interval": "50ms"})
    assert names_in(lb) == [app.address]  # The start has waited for it.

    answers = (500, "[]", "status"), (200, "<html>", "malformed"), (200, " " * (17 << 20), "too_large")
    for status, body, reason in answers:
        server.status, server.body = status, body
        assert wait_for_failure(lb, reason) and lb.ask().status == 200
    server.serve(["127.0.0.1:1"])
    server.redirects = {"/targets": elsewhere.url}
    assert "a redirect that is not followed" in wait_for_failure(lb, "status") and not elsewhere.requests
    server.redirects = {"/targets": server.url + "/"}
    wait_for_backends(lb, ["127.0.0.1:1"])
    server.stop()
    assert "refused" in wait_for_failure(lb, "unreachable")


def test_a_url_is_verified_and_gets_credentials_that_show_nowhere(balancer, registry, backend, ca):
    app = backend()
    server = registry([app], tls=ca.issue().server())
    url = server.url.replace("//", "//user:hunter%402@") + "?token=hunter3"
    discovery = {"url": url, "headers": {"X-Token": "hunter4"}}
    lb = balancer([], discovery=discovery, server={"state_file": "state.db"})
    assert "certificate" in wait_for_failure(lb, "unreachable") and not server.requests

    discovery["ca"] = ca.cert
    assert lb.reload()

    wait_for_backends(lb, [app])
    path, headers = server.requests[0]
    assert (path, headers["X-Token"]) == ("/targets?token=hunter3", "hunter4")
    assert headers["Authorization"] == "Basic " + base64.b64encode(b"user:hunter@2").decode()
    lb.set_state(app, "draining")
    shown = [lb.admin(route).body for route in ("/api/v1/config", "/api/v1/overview", "/metrics")]
    stored = [file.read_bytes() for file in lb.directory.glob("state.db*")]
    assert b"hunter" not in b"".join([lb.log.encode(), *shown, *stored])


def test_a_url_cannot_name_a_socket_or_this_balancer(balancer, registry, backend, new_directory, cleanup):
    app, local = backend(), backend(unix_path=new_directory() / "app.sock")
    addresses = {"loop.test": "127.0.0.1", "far.test": "127.0.0.2"}
    dns = cleanup.enter_context(
        NameServer(lambda name, kind, _: [addresses[name]] if kind == A and name in addresses else NXDOMAIN)
    )
    server = registry([app])
    discovery = {"url": server.url, "interval": "50ms", "allow": ["127.0.0.1"]}
    lb = balancer([], discovery=discovery, dns={"servers": dns.address})
    bad = [local.address, f"127.0.0.1:{lb.admin_port}", f"loop.test:{lb.port}", f"far.test:{app.port}"]

    server.serve([app, *bad])

    lb.wait_for_metric("discovery_refused_targets", 4)
    assert names_in(lb) == [app.address]
    assert [line.split()[:2] for line in lb.command("status", "--unhealthy").stdout.splitlines()[1:]] == [
        [f"app@{name}", "refused"] for name in bad
    ]
    lb.wait_for_log(f"refuses far.test:{app.port}: 127.0.0.2 is not in allow")

    lb.upstream["discovery"] = FILE  # The URL's list gains no trust by that.
    assert lb.reload() and local.address not in names_in(lb)
    write_targets(lb, [local])
    wait_for_backends(lb, [local])
    wait_until(lambda: lb.ask().body == local.name.encode(), "the socket to serve")


def test_discovered_backends_are_probed_by_the_daemon_and_by_the_command(following, fleet):
    good, bad = fleet(2)
    bad.answer_probes(503)
    lb, _, _ = following([good, bad], health_check={"interval": "50ms"})
    lb.wait_until_down(bad)

    result = lb.command("probe")

    assert [line.split()[:2] for line in result.stdout.splitlines()] == [
        [f"app@{good.address}", "ok"], [f"app@{bad.address}", "FAIL"]
    ]


def test_check_warns_of_a_bad_file(balancer):
    lb = balancer([], discovery=FILE)
    (lb.directory / "api.json").write_text("[")
    result = lb.command("check")
    assert result.returncode == 0 and "half written" in result.stderr


def test_prometheus_finds_the_same_targets_in_the_same_file(balancer, cleanup, new_directory):
    lb, directory = balancer([], discovery=FILE), new_directory()
    write_targets(lb, [
        {"targets": ["127.0.0.1:1", "127.0.0.1:2"], "labels": {"weight": "2", "zone": "north"}},
        {"targets": ["[::1]:3", "localhost:4"], "labels": {"backup": "true"}},
        {"targets": []},
    ])
    job = {"job_name": "app", "file_sd_configs": [{"files": [str(lb.directory / "api.json")]}]}
    (directory / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
    prometheus = cleanup.enter_context(Prometheus(directory))
    wait_until(lambda: "Server is ready" in (directory / "output.txt").read_text(), "Prometheus", patience=60)

    def found_by_prometheus():
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{prometheus.address}/api/v1/targets") as reply:
            labels = [target["labels"] for target in json.load(reply)["data"]["activeTargets"]]
        return {(each["instance"], int(each.get("weight", 1)), "backup" in each) for each in labels}

    theirs = wait_until(found_by_prometheus, "the targets", patience=60)
    ours = {(each["name"], each["weight"], each["backup"]) for each in lb.api("upstreams/app")["backends"]}
    assert ours == theirs and len(ours) == 4
