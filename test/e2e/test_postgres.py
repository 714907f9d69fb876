"""Probes of real PostgreSQL servers."""

import contextlib
import threading

import psycopg2
import pytest

from support.databases import (
    PASSWORD,
    TCP,
    USER,
    Postgres,
    example,
    postgres_connect,
    postgres_query,
    relay_until,
)
from support.ports import free_port
from support.waiting import wait_until

LOGIN = {"type": "postgres", "user": USER, "password": PASSWORD}


@pytest.fixture
def postgres(cleanup, new_directory):
    return lambda **options: cleanup.enter_context(Postgres(new_directory(), **options))


def test_causes(postgres, probe):
    primary = postgres()
    standby = postgres(primary=primary)

    for server, changes, cause in [
        (primary, {"role": "primary"}, "ok "),
        (standby, {"role": "replica", "max_lag": "1h"}, "ok "),
        (standby, {}, "ok "),
        (standby, {"role": "primary"}, "is a replica"),
        (primary, {"role": "replica"}, "is a primary"),
        (primary, {"password": "wrong"}, "password refused"),
        (primary, {"password": ""}, "it wants a password"),
        (primary, {"database": "none"}, 'ms  database "none" does not exist'),
        (primary, {"tls": True}, "does not support SSL"),
        (primary, {"query": "SELECT 10", "expect": "1"}, 'expected "1", but got "10"'),
        (primary, {"query": "SELECT 1 = 1;", "expect": "true"}, "ok "),
        (primary, {"query": "SELECT version()", "expect_regex": "^Postgre"}, "ok "),
        (primary, {"query": "SELECT NULL", "expect": ""}, "got NULL"),
        (primary, {"query": "SELECT * FROM t", "expect": "1"}, "got no row"),
        (primary, {"query": "SELECT * FROM none"}, 'relation "none" does not exist'),
        (primary, {"query": "SELECT generate_series(1, 100000)"}, "too many rows"),
        (primary, {"query": "SELECT pg_sleep(60)", "timeout": "2s"}, "waiting for the query"),
        (f"unix:{primary.directory}/.s.PGSQL.{primary.port}", {}, "ok "),
        (f"127.0.0.1:{free_port()}", {}, "ms  connection refused"),
    ]:
        assert cause in probe(server, **{**LOGIN, **changes}), changes
    wait_until(lambda: "statement timeout" in primary.log, "the server to stop the query")

    primary.sql(f"ALTER ROLE {USER} SET default_transaction_read_only = on")
    assert "ok " in probe(primary, **LOGIN, role="primary")
    primary.sql(
        f"ALTER ROLE {USER} RESET ALL; ALTER DATABASE postgres SET default_transaction_read_only = on"
    )
    assert "is read-only" in probe(primary, **LOGIN, role="primary")


def test_tls_and_a_hang_at_any_step(postgres, probe, ca, scripted, balancer):
    server = postgres(identity=ca.issue("IP:127.0.0.1"))
    is_encrypted = {"query": "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()", "expect": "t"}

    assert "ok " in probe(server, **LOGIN, **is_encrypted)
    assert "ok " in probe(server, **LOGIN, **is_encrypted, ca=ca.cert)
    assert 'got "f"' in probe(server, **LOGIN, **is_encrypted, tls=False)
    assert "certificate verify failed" in probe(server, **LOGIN, tls=True)
    assert "ok " in probe(server, **LOGIN, tls=True, insecure_skip_verify=True)
    assert "does not match" in probe(f"127.0.0.2:{server.port}", **LOGIN, ca=ca.cert)

    hung = [scripted(relay_until(server.port, turns)) for turns in range(6)]
    lb = balancer([server, *hung], listener=TCP, health_check={**LOGIN, "interval": "20ms", "timeout": "1h"})
    wait_until(lambda: all(each.connections for each in hung), "all to be probed")
    goal = lb.metric("backend_probes_total", backend=server.address, result="success") + 20
    wait_until(
        lambda: lb.metric("backend_probes_total", backend=server.address, result="success") > goal, "probes"
    )
    assert lb.metric("backend_probes_total", result="failure") == 0


def test_probes_leave_nothing_in_the_servers_log_and_two_addresses_are_one_server(postgres, balancer):
    server = postgres()
    before = server.log
    lb = balancer([server, f"127.0.0.2:{server.port}"], **example("postgres.toml"))

    wait_until(lambda: lb.metric("backend_probes_total", result="success") >= 40, "probes")

    assert lb.metric("upstream_eligible_backends") == 2
    assert server.log == before
    assert PASSWORD not in lb.log + lb.command("check", "--print").stdout + str(lb.api("config"))


class Writer(threading.Thread):
    """Writes all the time, on a new connection each time, and notes the ports of the servers that took it."""

    def __init__(self, port):
        super().__init__()
        self.port, self.written_to, self.read_only, self.is_running = port, [], 0, True

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.is_running = False
        self.join()

    def run(self):
        while self.is_running:
            try:
                insert = "INSERT INTO t VALUES (1) RETURNING inet_server_port()"
                self.written_to.append(postgres_query(insert, port=self.port))
            except psycopg2.errors.ReadOnlySqlTransaction:
                self.read_only += 1
            except psycopg2.Error:
                pass

    def wait_for(self, server):
        count = len(self.written_to)
        wait_until(lambda: self.written_to[count:][-3:] == [server.port] * 3, "writes")


def test_writes_follow_the_primary_through_everything(postgres, balancer):
    one = postgres()
    two = postgres(primary=one)
    lb = balancer([two, one], server={"state_file": "state", "workers": 2}, when_all_down="try_all",
                  **example("postgres.toml", unhealthy_threshold=1000, healthy_threshold=1000))

    def restart():
        lb.crash()
        lb.start()
        return True

    with Writer(lb.port) as writer:
        for old, new in (one, two), (two, one):
            for change in lb.reload, lb.upgrade, restart:
                writer.wait_for(old)
                assert change()
            old.stop()
            old.follow(new)
            old.start()
            new.sql("SELECT pg_promote()")
            writer.wait_for(new)

    assert writer.read_only == 0
    assert "two primaries" not in lb.log


def test_a_promoted_standby_gets_nothing_while_the_primary_lives(postgres, balancer):
    one = postgres()
    two = postgres(primary=one)
    lb = balancer([two, one], **example("postgres.toml"))
    with contextlib.closing(postgres_connect(lb.port)) as session:
        two.sql("SELECT pg_promote()")
        lb.wait_for_log(f"removed (two primaries): it claims to be the primary, and so does {one.address}")

        assert postgres_query("SELECT inet_server_port()", port=lb.port) == one.port
        lb.set_state(one, "disabled")
        lb.wait_until_up(two)
        assert postgres_query("SELECT inet_server_port()", port=lb.port) == two.port
        with pytest.raises(psycopg2.OperationalError):
            session.cursor().execute("SELECT 1")


def test_a_lagging_replica_leaves_and_returns_and_an_idle_primary_is_no_lag(postgres, balancer):
    primary = postgres()
    standby = postgres(primary=primary)
    lb = balancer([primary, standby], **example("postgres.toml", 1, max_lag="200ms"))
    lb.wait_until_up(standby)

    standby.sql("SELECT pg_wal_replay_pause()")
    primary.sql("INSERT INTO t VALUES (1)")
    lb.wait_until_down(standby)
    assert " s behind" in lb.describe(standby)["reason"]

    standby.sql("SELECT pg_wal_replay_resume()")
    wait_until(lambda: lb.describe(standby)["probes_passed_in_a_row"] > 20, "passes")
    assert postgres_query("SELECT pg_is_in_recovery()", port=lb.port)

    primary.stop()
    lb.wait_for_log("is not streaming from a primary")
