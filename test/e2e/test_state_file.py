import contextlib
import json
import os
import random
import sqlite3
import stat
import threading
from pathlib import Path

import pytest

from support.waiting import wait_until

STORED = {"state_file": "state.db"}
FAST = {"interval": "50ms"}


def settle(lb):
    """An override is answered once all before it is on disk, and this override changes nothing."""
    lb.put("kill_switch", active="api" in lb.api("kill_switch")["sources"])


def contents(lb):
    return {
        path.name: (path.read_bytes(), path.stat().st_mtime_ns)
        for path in map(lb.directory.joinpath, ["state.db", "state.db-wal"])
        if path.exists()
    }


def test_all_that_is_stored_holds_after_sigkill(fleet, balancer):
    good, dead, drained, ejected = fleet(4)
    dead.answer_probes(503)
    ejected.status = 500
    lb = balancer(
        [good, dead, drained, ejected], server=STORED, health_check=FAST, passive={"eject_for": "1h"}
    )
    lb.wait_until_down(dead)
    lb.ask_until_ejected(ejected)
    lb.set_state(drained, "draining")
    lb.put(f"backends/app@{good.address}/weight", weight=4)
    lb.put("upstreams/app/health_check", timeout="1m")
    lb.put("kill_switch", active=True)
    before = lb.api("config"), lb.api("events")
    dead.probe_script = []  # Its next probe hangs, so only the file can say that it is down.

    lb.crash()
    lb.start()

    assert (lb.api("config"), lb.api("events")) == before and lb.ask().status == 503
    lb.put("kill_switch", active=False)
    assert lb.responders() == {good} and lb.describe(dead)["reason"] == "probes fail: status 503"
    assert stat.S_IMODE((lb.directory / "state.db").stat().st_mode) & 0o007 == 0
    dead.probe_script = [200] * 1000
    lb.wait_until_up(dead)


def test_a_score_is_stored_and_a_verdict_is_void_without_probes(backend, balancer):
    app = backend()
    app.probe_script = [200, 503, 503, 503]
    lb = balancer([app], server=STORED, health_check={**FAST, "score_window": 4, "timeout": "1m"})
    lb.wait_for_metric("backend_score", 0.25)
    settle(lb)

    lb.crash()
    lb.start()
    assert lb.describe(app)["score"] == 0.25

    lb.crash()
    lb.health_check = None
    lb.start()
    assert lb.describe(app)["score"] == 1


def test_fifty_sigkills_during_changes_lose_none_that_was_acknowledged(balancer):
    lb = balancer(["127.0.0.1:1", "127.0.0.1:2"], server=STORED)
    chance, acknowledged = random.Random(1), 1
    for _ in range(50):
        killer = threading.Timer(chance.uniform(0, 0.05), lb.process.kill)
        killer.start()
        with contextlib.suppress(ConnectionError):
            while True:
                acknowledged = lb.put("backends/app@127.0.0.1:1/weight", weight=acknowledged + 1)["weight"]
        killer.join()
        lb.crash()
        lb.start()

        assert lb.api("backends/app@127.0.0.1:1")["weight"] in (acknowledged, acknowledged + 1)

    assert acknowledged > 10 and "state file" not in lb.log


def test_a_thousand_steady_backends_cause_no_write(nginx, balancer):
    web = nginx(also_on=(hosts := [f"127.0.{number // 250}.{number % 250 + 2}" for number in range(900)]))
    lb = balancer(
        [f"{host}:{web.port}" for host in hosts] + [f"{host}:1" for host in hosts[:100]],
        server=STORED,
        health_check={"interval": "1s", "timeout": "1m", "score_window": 3},
    )
    lb.wait_for_log("removed (1x fail)", 100)
    settle(lb)
    before, probes = contents(lb), lb.metric("probe_duration_seconds_count")

    wait_until(
        lambda: lb.ask() and lb.metric("probe_duration_seconds_count") > probes + 3000,
        "three more rounds",
        patience=60,
    )

    assert contents(lb) == before


@pytest.mark.parametrize("end", ["stop", "crash"])
def test_status_answers_from_the_file_when_the_daemon_is_down(fleet, balancer, end):
    good, dead, drained = fleet(3)
    dead.answer_probes(503)
    lb = balancer([good, dead, drained], server=STORED, health_check=FAST)
    lb.wait_until_down(dead)
    lb.set_state(drained, "draining")
    live = {each["id"]: each for each in lb.api("upstreams/app")["backends"]}
    getattr(lb, end)()
    before = contents(lb)

    table, stored = lb.command("status").stdout, json.loads(lb.command("status", "--json").stdout)

    assert (
        "evenkeel is not running" in table
        and "last stored state" in table
        and "probes fail: status 503" in table
    )
    assert stored[0]["stored_at"] and contents(lb) == before
    for key in "healthy", "eligible", "state", "reason", "since":
        assert {each["id"]: each[key] for each in stored[0]["backends"]} == {
            id: each[key] for id, each in live.items()
        }


def test_it_is_kept_through_an_upgrade_while_two_processes_overlap(fleet, balancer):
    a, b = fleet(2)
    lb = balancer([a, b], server=STORED, listener={"protocol": "tcp"})
    old, lingering = lb.process, lb.connect()
    lingering.ask()
    lb.set_state(a, "disabled")

    assert lb.upgrade()
    lb.set_state(a, "ready")
    lb.set_state(b, "draining")
    assert old.poll() is None
    lingering.close()
    assert old.wait(15) == 0
    lb.crash()
    lb.start()

    assert (
        lb.api("config")["overrides"]["states"] == {f"app@{b.address}": "draining"}
        and "state file" not in lb.log
    )


@pytest.mark.parametrize(
    "sample", sorted((Path(__file__).parent / "samples").glob("state-*.sql")), ids=lambda path: path.stem
)
def test_a_file_of_each_version_opens_whole(balancer, new_directory, sample):
    with contextlib.closing(sqlite3.connect(path := new_directory() / "state.db")) as database:
        database.executescript(sample.read_text())

    lb = balancer(
        ["127.0.0.1:1", "127.0.0.1:2"], server={"state_file": str(path)}, health_check={"interval": "1h"}
    )

    assert lb.api("config")["overrides"] == {
        "states": {"app@127.0.0.1:2": "disabled"},
        "weights": {"app@127.0.0.1:1": 5},
        "health_checks": {"app": {"unhealthy_threshold": 1}},
    }
    assert (
        lb.api("backends/app@127.0.0.1:2")["reason"]
        == "disabled by an operator; probes fail: connection refused"
    )
    assert lb.api("kill_switch")["sources"] == ["api"]
    assert [event["type"] for event in lb.api("events")] == ["health", "health", "state"]


@pytest.mark.parametrize(
    "script, cause",
    [
        ("PRAGMA user_version = 99", "a newer release wrote it, in version 99"),
        ("CREATE TABLE accounts (name)", "another program's database"),
    ],
)
def test_a_file_that_is_not_for_this_release_is_left_untouched(
    backend, balancer, new_directory, script, cause
):
    app = backend()
    with contextlib.closing(sqlite3.connect(path := new_directory() / "state.db")) as database:
        database.executescript(f"PRAGMA journal_mode = WAL; {script}")
    before = path.read_bytes()

    lb = balancer([app], server={"state_file": str(path)})

    assert lb.ask().status == 200 and cause in lb.log
    refused = lb.command("drain", f"app@{app.address}")
    assert refused.returncode == 1 and cause in refused.stderr
    lb.stop()
    assert path.read_bytes() == before and cause in lb.command("status").stderr


@pytest.mark.parametrize("damage", ["overwritten", "cut", "page", "record"])
def test_a_damaged_file_is_moved_aside(fleet, balancer, damage):
    a, b = fleet(2)
    lb = balancer([a, b], server=STORED)
    lb.set_state(a, "draining")
    lb.stop()
    path = lb.directory / "state.db"
    good = path.read_bytes()
    damaged = {
        "overwritten": b"not a database" * 99,
        "cut": good[:5000],
        "page": good[:4096] + b"\xff" * (len(good) - 4096),
        "record": good.replace(b'"draining"', b'"drain"ng"'),
    }[damage]
    path.write_bytes(damaged)

    lb.start()

    assert "moved aside" in lb.log and lb.responders() == {a, b}
    assert damaged in [aside.read_bytes() for aside in lb.directory.glob("state.db.damaged-*")]
    lb.set_state(b, "draining")
    lb.crash()
    lb.start()
    assert lb.responders() == {a}


@pytest.mark.parametrize(
    "harm",
    [os.remove, lambda path: path.write_bytes(b""), lambda path: path.write_bytes(b"x" * 9999)],
    ids=["removed", "emptied", "overwritten"],
)
def test_a_file_that_is_harmed_while_in_use_is_made_again(fleet, balancer, harm):
    a, b = fleet(2)
    lb = balancer([a, b], server=STORED)
    lb.set_state(a, "draining")
    harm(lb.directory / "state.db")

    settle(lb)
    lb.crash()
    lb.start()

    assert lb.responders() == {b}


def test_on_a_full_disk_traffic_goes_on_and_a_change_says_that_it_is_not_stored(fleet, on_small_disk):
    a, b = fleet(2)
    lb, disk = on_small_disk([a, b], server={"state_file": "disk/state.db"})
    settle(lb)
    disk.fill()

    reply = lb.admin(f"/api/v1/backends/app@{a.address}/state", "PUT", '{"state": "draining"}')

    assert reply.status == 507 and "in force, but not stored" in json.loads(reply.body)["error"]
    assert lb.responders() == {b} and lb.admin("/health").status == 200
    disk.free()
    lb.wait_for_log("the state file is current again")
    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        for name in "state.db", "state.db-wal":
            (lb.directory / name).write_bytes((disk.path / name).read_bytes())
        database.execute("ATTACH ? AS copy", [str(lb.directory / "state.db")])
        assert "draining" in database.execute("SELECT value FROM records WHERE key = 'orders'").fetchone()[0]


def test_a_stalled_disk_holds_up_only_the_answer_to_an_order(fleet, balancer):
    a, b = fleet(2)
    lb = balancer([a, b], server=STORED)
    settle(lb)
    body = '{"state": "draining"}'
    with lb.frozen("ek-store"):
        operator = lb.connect(lb.admin_port)
        operator.send(f"PUT /api/v1/backends/app@{a.address}/state HTTP/1.0\r\n".encode())
        operator.send(f"Content-Length: {len(body)}\r\n\r\n{body}".encode())
        wait_until(lambda: lb.describe(a)["state"] == "draining", "the override")
        assert operator.is_silent() and lb.responders() == {b}
    assert operator.read_message().status == 200


def test_a_file_that_was_locked_at_the_start_is_not_written_over(fleet, balancer):
    a, b = fleet(2)
    lb = balancer([a, b], server=STORED)
    lb.set_state(a, "draining")
    lb.stop()
    with contextlib.closing(sqlite3.connect(lb.directory / "state.db")) as database:
        database.executescript("PRAGMA locking_mode = EXCLUSIVE; UPDATE records SET key = key")
        lb.start()

    lb.wait_for_log("it was moved aside")

    assert any(b"draining" in path.read_bytes() for path in lb.directory.glob("state.db.unread-*"))


def test_a_score_is_stored_but_not_at_every_probe(fleet, balancer):
    steady, flaky = fleet(2)
    flaky.probe_script = [200, 200, 200, 503, 503] * 12
    probes = {"interval": "20ms", "timeout": "1m", "score_window": 7}
    lb = balancer([steady, flaky], server=STORED, health_check=probes)
    wait_until(lambda: flaky.is_holding_a_probe, "the last probe")

    def stored_score():
        with contextlib.closing(sqlite3.connect(lb.directory / "state.db")) as database:
            rows = database.execute("SELECT value FROM records WHERE key LIKE ?", [f"% {flaky.address}"])
            window = json.loads(rows.fetchone()[0])["backends"][0]["health"]["window"]
        return (len(window), sum(window)) == (7, 3)

    wait_until(stored_score, "the last score")
    assert lb.metric("state_file_writes_total") < 10


def test_a_change_made_through_sqlite_is_undone_by_the_next_write(fleet, balancer):
    a, b = fleet(2)
    lb = balancer([a, b], server=STORED)
    lb.set_state(a, "draining")
    with contextlib.closing(sqlite3.connect(lb.directory / "state.db")) as database:
        with database:
            rows = database.execute("DELETE FROM records WHERE key LIKE 'backend %'").rowcount

        lb.set_state(b, "draining")

        stored = database.execute("SELECT count(*) FROM records WHERE key LIKE 'backend %'").fetchone()
        assert stored == (rows,) == (2,)
