"""Redis probes, and the rules for roles that all databases share."""

import json
import sqlite3
from pathlib import Path

import pytest

from support.balancer import line
from support.databases import PASSWORD, QUICK, TCP, USER, FakeRedis, example, is_closed, session
from support.servers import Nats, Redis, run
from support.waiting import wait_until

PRIMARY = {"type": "redis", "role": "primary", **QUICK}


def cli(server, *words):
    return run("redis-cli", "-p", str(server.port), *map(str, words), text=True).strip()


@pytest.fixture
def fake(cleanup):
    return lambda *arguments: cleanup.enter_context(FakeRedis(*arguments))


def wait_for_probes(lb, backend, count=5):
    goal = lb.metric("backend_probes_total", backend=backend.address) + count
    wait_until(lambda: lb.metric("backend_probes_total", backend=backend.address) >= goal, "probes")


def test_real_redis_through_a_failover(cleanup, new_directory, balancer, probe):
    one, two = (cleanup.enter_context(Redis(new_directory())) for _ in range(2))
    for server in one, two:
        cli(server, "ACL", "SETUSER", USER, "on", f">{PASSWORD}", "+info")
        cli(server, "CONFIG", "SET", "repl-diskless-sync-delay", 0)
    cli(two, "REPLICAOF", "127.0.0.1", one.port)
    writes = balancer([two, one], **example("redis.toml"))
    reads = balancer([two, one], **example("redis.toml", 1))
    reads.wait_until_up(two)
    assert cli(writes, "SET", "a", "1") == "OK"
    assert "password refused" in probe(one, type="redis", user=USER, password="wrong")
    assert "none set" in probe(one, type="redis", password="any")

    one.kill()
    reads.wait_for_log("is a replica whose link to its primary is down")
    cli(two, "REPLICAOF", "NO", "ONE")
    writes.wait_until_up(two)

    assert cli(writes, "INCR", "b") == "1"
    cli(two, "CONFIG", "SET", "requirepass", "other")
    assert "it wants a password" in probe(two, type="redis")
    assert "ok " in probe(two, type="redis", password="other")


@pytest.mark.parametrize("reply, cause", [
    (b"-LOADING Redis is loading the dataset in memory\r\n", "is loading its data"),
    (b"-ERR unknown command 'AUTH', with args beginning with: 'sec' \r\n", "unknown command 'AUTH'\n"),
    (b"-ERR secret is no good\r\n", "ERR [hidden] is no good"),
    (b"HTTP/1.1 400 Bad Request", "not one of Redis"),
])
def test_odd_answers_fail_at_once(scripted, probe, reply, cause):
    server = scripted(lambda connection: connection.sendall(reply))

    assert cause in probe(server, type="redis", password="secret", timeout="1h")


@pytest.mark.parametrize("check", [{"unhealthy_threshold": 1000}, {"score_window": 1000}])
def test_a_wrong_role_overrules_everything(fake, balancer, check):
    server = fake("master")
    lb = balancer([server], listener=TCP, when_all_down="try_all", health_check={**PRIMARY, **check})
    client, _ = session(lb)

    server.role = "slave"

    assert is_closed(client)
    lb.wait_for_log(line(server, "removed (wrong role): is a replica"))
    assert session(lb)[1] == 0
    assert server.clients == 1
    server.role = "master"
    lb.wait_until_up(server)
    assert session(lb)[1] == server.port


def test_votes_do_not_overrule_a_wrong_role(fake, balancer, cleanup, new_directory):
    server, nats = fake("master"), cleanup.enter_context(Nats(new_directory()))
    quick, slow = (
        balancer([server], listener=TCP, health_check={**PRIMARY, "interval": interval},
                 cluster={"nats": nats.address, "node": interval, "policy": "any", "heartbeat": "200ms"})
        for interval in ("50ms", "1h")
    )
    slow.wait_until_up(server)
    quick.wait_for_metric("cluster_nodes", 2)

    server.role = "slave"

    quick.wait_until_down(server)
    wait_for_probes(quick, server)
    assert session(quick)[1] == 0


def test_of_two_primaries_the_first_listed_wins_and_then_the_one_in_use(fake, balancer):
    one, two = fake("master"), fake("master")
    lb = balancer([one, two], listener=TCP, health_check=PRIMARY, server={"state_file": "state"})
    lb.wait_for_log(line(two, "removed (two primaries)"))
    assert lb.metric("backend_rival_primary", backend=two.address) == 1
    assert any("two primaries" in event["reason"] for event in lb.api("events"))
    assert {session(lb)[1] for _ in range(10)} == {one.port}

    one.role = "slave"
    lb.wait_until_up(two)
    one.role = "master"
    lb.wait_for_log(line(one, "removed (two primaries)"))
    served = one.clients

    for change in lb.reload, lb.upgrade, lambda: (lb.stop(), lb.start()):
        lb.close_clients()
        assert change()
        assert session(lb)[1] == two.port
        wait_for_probes(lb, one)
        assert session(lb)[1] == two.port
        assert f"so does {two.address}" in lb.describe(one)["reason"]
    assert one.clients == served


def test_a_primary_that_has_gone_silent_gives_way_and_loses_its_clients(fake, balancer):
    one, two = fake("master"), fake("slave")
    lb = balancer(
        [one, two], listener=TCP, health_check={**PRIMARY, "timeout": "1h", "unhealthy_threshold": 1000}
    )
    client, _ = session(lb)

    one.role, two.role = None, "master"

    assert is_closed(client)
    assert session(lb)[1] == two.port
    assert f"but {two.address} is in use" in lb.describe(one)["reason"]


def test_a_primary_that_refuses_gets_no_client_until_it_has_shown_its_role(fake, balancer):
    one = fake("master")
    lb = balancer([one], listener=TCP, queue_timeout="1m",
                  health_check={**PRIMARY, "interval": "1h", "unhealthy_threshold": 1000})
    lb.wait_until_up(one)
    one.stop()
    lb.connect()
    wait_until(lambda: "may be restarting" in (lb.describe(one)["reason"] or ""), "the doubt")

    one.role = "slave"
    one.start()

    assert session(lb)[1] == 0
    assert one.clients == 0


@pytest.mark.parametrize("run_id, upstream", [("same", {}), (None, {"balance": "hash"})])
def test_one_server_twice_and_shards_are_no_conflict(fake, balancer, run_id, upstream):
    lb = balancer(
        [fake("master", run_id), fake("master", run_id)], listener=TCP, health_check=PRIMARY, **upstream
    )

    lb.wait_for_metric("upstream_eligible_backends", 2)
    assert "removed" not in lb.log


def test_a_role_that_comes_with_a_reload_needs_new_probes(fake, balancer):
    one, two = fake("slave"), fake("master")
    lb = balancer([one, two], listener=TCP, health_check={"type": "redis", "interval": "1h"})
    lb.wait_for_metric("backend_probes_total", 2)
    lb.health_check["role"] = "primary"

    assert lb.reload()

    lb.wait_for_log(line(one, "removed (wrong role)"))
    assert {session(lb)[1] for _ in range(4)} == {two.port}


def test_the_api_cannot_run_a_command_or_send_a_password_elsewhere(redis, balancer):
    cli(redis, "CONFIG", "SET", "requirepass", "tiger-lily")
    lb = balancer(
        [redis],
        listener=TCP,
        server={"state_file": "state"},
        health_check={**PRIMARY, "password": "tiger-lily"},
    )
    config_hash = lb.api("config")["hash"]

    for change in [{"port": 1}, {"type": "tcp"}, {"tls": False}, {"password": "x"}, {"user": "x"},
                   {"type": "exec", "command": ["true"]}, {"query": "SELECT 1"}, {"ca": "/etc/hostname"}]:
        reply = lb.admin("/api/v1/upstreams/app/health_check", "PUT", json.dumps(change))
        assert (reply.status, b"only the config file" in reply.body) == (400, True), change
    answer = lb.put("upstreams/app/health_check", interval="20ms")

    wait_for_probes(lb, redis)
    assert lb.metric("backend_probes_total", result="failure") == 0
    lb.health_check["password"] = "tiger-moth"
    assert lb.reload()
    lb.wait_for_log("password refused")
    assert lb.api("config")["hash"] == config_hash
    lb.health_check["pasword"] = "tiger-cub"
    assert not lb.reload()
    shown = str([answer, lb.api("config"), lb.api("overview"), lb.command("check", "--print").stdout])
    lb.stop()
    stored = "".join(sqlite3.connect(lb.directory / "state").iterdump())
    assert "20ms" in stored
    assert "tiger" not in shown + stored + lb.log


def test_client_libraries_are_loaded_only_for_those_who_use_them(balancer):
    lb = balancer(["127.0.0.1:1"], listener=TCP, health_check=PRIMARY)

    def loaded():
        maps = Path(f"/proc/{lb.process.pid}/maps").read_text()
        return [name for name in ("libpq", "libmariadb") if name in maps]

    assert loaded() == []
    lb.health_check = {"type": "postgres", "user": USER}
    assert lb.reload()
    assert loaded() == ["libpq"]


def test_patroni_example_follows_a_switchover_at_the_first_probe(fleet, balancer, fake):
    apis, servers = fleet(2), [fake("master"), fake("slave")]
    for api, server in zip(apis, servers):
        api.status = lambda _, server=server: 200 if server.role == "master" else 503
        server.settings = {"health_check_port": api.port}
    lb = balancer(servers, **example("database.toml"))
    client, port = session(lb)
    assert port == servers[0].port

    servers[0].role, servers[1].role = "slave", "master"

    assert is_closed(client)
    lb.wait_for_log(line(servers[0], "removed (1x fail)"))
    lb.wait_until_up(servers[1])
    assert session(lb)[1] == servers[1].port


def test_a_server_that_stops_after_a_wrong_role_is_not_said_to_have_one(cleanup, balancer):
    replica = cleanup.enter_context(FakeRedis("slave"))
    lb = balancer([replica], listener=TCP, health_check={"type": "redis", "role": "primary", **QUICK})
    wait_until(lambda: lb.describe(replica)["reason"].startswith("wrong role: "), "the role")

    replica.stop()

    wait_until(lambda: lb.describe(replica)["reason"] == "probes fail: connection refused", "the new cause")
