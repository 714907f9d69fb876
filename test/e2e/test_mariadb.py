"""Probes of real MariaDB servers."""

import pymysql
import pytest

from support.databases import (
    PASSWORD,
    TCP,
    USER,
    Mariadb,
    example,
    mariadb_connect,
    mariadb_query,
    relay_until,
)
from support.ports import free_port
from support.waiting import wait_until

LOGIN = {"type": "mysql", "user": USER, "password": PASSWORD}


@pytest.fixture
def mariadb(cleanup, new_directory):
    return lambda *options: cleanup.enter_context(Mariadb(new_directory(), *options))


def passes(lb, server):
    return lb.metric("backend_probes_total", backend=server.address, result="success")


def test_500_probes_abort_no_connect_and_failures_have_causes(mariadb, balancer, probe):
    server = mariadb("--proxy-protocol-networks=127.0.0.1", "--skip-ssl")
    before = server.log
    lb = balancer([server], **example("mariadb.toml", interval="1ms"))

    wait_until(lambda: passes(lb, server) >= 500, "500 probes", patience=60)

    assert server.sql("SHOW GLOBAL STATUS LIKE 'Aborted_connects'") == "0"
    assert server.sql("SHOW GLOBAL STATUS LIKE 'Aborted_clients'") == "0"
    assert server.log == before
    lb.stop()
    for target, changes, cause in [
        (server, {"role": "replica"}, "is a primary"),
        (server, {"max_lag": "1s"}, "ok "),
        (server, {"send_proxy_protocol": "v2"}, "ok "),
        (server, {"password": "wrong"}, "password refused"),
        (server, {"database": "none"}, "(error 1044)"),
        (server, {"tls": True, "insecure_skip_verify": True}, "FAIL"),
        (server, {"database": "shop", "query": "SELECT count(*) FROM t", "expect": "0"}, "ok "),
        (server, {"query": "SELECT 'a'", "expect": "b"}, 'expected "b", but got "a"'),
        (server, {"query": "SELEKT"}, "(error 1064)"),
        (server, {"query": "SELECT * FROM shop.seq_1_to_100000000"}, "too many rows"),
        (server, {"query": "SELECT sleep(60)", "timeout": "2s"}, "waiting for the query"),
        (f"unix:{server.directory}/socket", {}, "ok "),
        (f"127.0.0.1:{free_port()}", {}, "ms  connection refused"),
    ]:
        assert cause in probe(target, **{**LOGIN, **changes}), changes


def test_tls_and_a_hang_at_any_step(mariadb, probe, ca, scripted, wrapped):
    identity = ca.issue("DNS:localhost")
    server = mariadb(
        f"--ssl-cert={identity.cert}", f"--ssl-key={identity.key}", "--bind-address=127.0.0.1,127.0.0.2"
    )
    server.sql(f"ALTER USER {USER} REQUIRE SSL")
    unverified = {**LOGIN, "tls": True, "insecure_skip_verify": True}

    assert "ok " in probe(f"localhost:{server.port}", **LOGIN, ca=ca.cert)
    assert "(error 2026)" in probe(f"127.0.0.2:{server.port}", **LOGIN, ca=ca.cert)
    assert "FAIL" in probe(f"localhost:{server.port}", **LOGIN, tls=True)
    assert "ok " in probe(server, **unverified)
    assert "FAIL" in probe(server, **LOGIN)

    hung = [scripted(relay_until(server.port, turns)) for turns in [*range(5)] * 4]
    # Each probe would otherwise load all of the system's authorities.
    few_authorities = ["env", f"SSL_CERT_FILE={ca.cert}"]
    check = {**unverified, "interval": "20ms", "timeout": "1h"}
    lb = wrapped(few_authorities, [server, *hung], listener=TCP, health_check=check)
    wait_until(lambda: all(each.connections for each in hung), "all to be probed")
    goal = passes(lb, server) + 10
    wait_until(lambda: passes(lb, server) > goal, "probes")
    assert lb.metric("backend_probes_total", result="failure") == 0


def test_a_switchover_and_a_lagging_replica(mariadb, balancer):
    one, two = mariadb(), mariadb()
    two.follow(one)
    writes = balancer([one, two], **example("mariadb.toml", unhealthy_threshold=1000))
    reads = balancer([one, two], **example("mariadb.toml", 1, max_lag="1s"))
    session = mariadb_connect(writes.port)
    reads.wait_until_up(two)

    two.sql("STOP SLAVE")
    reads.wait_for_log("its replication has stopped")
    two.sql("CHANGE MASTER TO MASTER_DELAY = 3600", "START SLAVE")
    mariadb_query(session, "SET timestamp = unix_timestamp() - 14", "INSERT INTO shop.t VALUES (1)")
    wait_until(lambda: " s behind" in (reads.describe(two)["reason"] or ""), "the lag")
    two.sql("STOP SLAVE", "CHANGE MASTER TO MASTER_DELAY = 0", "START SLAVE")
    reads.wait_until_up(two)

    one.sql("SET GLOBAL read_only = 1")
    two.sql("STOP SLAVE", "SET GLOBAL read_only = 0")
    writes.wait_until_up(two)
    with pytest.raises(pymysql.OperationalError, match="Lost connection|gone away"):
        mariadb_query(session, "INSERT INTO shop.t VALUES (2)")
    with mariadb_connect(writes.port) as session:
        assert mariadb_query(session, "INSERT INTO shop.t VALUES (2)", "SELECT @@port") == two.port
    assert "is a replica" in writes.describe(one)["reason"]
    assert "two primaries" not in writes.log


def test_galera_has_one_writer_and_no_conflict(mariadb, balancer):
    def node():
        return mariadb(
            "--wsrep-on",
            "--wsrep-provider=/usr/lib/galera/libgalera_smm.so",
            "--binlog-format=ROW",
            "--wsrep-cluster-address=gcomm://",
            "--wsrep-node-address=127.0.0.1",
            f"--wsrep-provider-options=gmcast.listen_addr=tcp://127.0.0.1:{free_port()};gcache.size=1M",
        )

    one, two = node(), node()
    lb = balancer([one, two], **example("galera.toml"))
    lb.wait_for_metric("upstream_eligible_backends", 2)

    one.sql("SET GLOBAL wsrep_desync = ON")
    lb.wait_until_down(one)
    assert "not synced: Donor/Desynced" in lb.describe(one)["reason"]
    session = mariadb_connect(lb.port)
    assert mariadb_query(session, "SELECT @@port") == two.port

    one.sql("SET GLOBAL wsrep_desync = OFF")
    lb.wait_until_up(one)
    lb.wait_for_metric("backend_in_flight", 0)
    with mariadb_connect(lb.port) as session:
        assert mariadb_query(session, "SELECT @@port") == one.port
