"""SIGUSR2."""

import json
import os
import signal

import pytest

from support.balancer import Balancer
from support.ports import free_port, is_listening
from support.processes import Descendant
from support.waiting import PATIENCE, wait_until
from support.wire import request


@pytest.fixture
def replaceable(evenkeel, backend, cleanup, new_directory):
    """A balancer started through a link, which `install` replaces with a script."""
    program = new_directory() / "evenkeel"
    program.symlink_to(evenkeel)
    lb = cleanup.enter_context(
        Balancer(str(program), program.parent, [backend()], server={"pid_file": "pid"})
    )
    lb.start()

    def install(script):
        program.unlink(missing_ok=True)
        if script is not None:
            program.write_text(f"#!/bin/sh\n{script}\n")
            program.chmod(0o755)
    lb.install = install
    return lb


def test_the_new_process_takes_over_while_the_old_one_finishes(origin, balancer):
    lb = balancer([origin], server={"pid_file": "pid", "shutdown_delay": "1h"})
    old = lb.process
    client, server = lb.connect().send(request()), origin.accept()
    lb.server.update(workers=2, shutdown_delay=0)

    assert lb.upgrade()

    assert int((lb.directory / "pid").read_text()) == lb.process.pid != old.pid
    assert "ek-worker-1" in lb.threads()
    assert all(lb.admin("/ready").status == 200 for _ in range(20))
    server.answer()
    assert client.read_message()["Connection"] == "close"
    client.close()
    assert old.wait(PATIENCE) == 0
    assert int((lb.directory / "pid").read_text()) == lb.process.pid


def test_health_and_its_record_are_handed_over(fleet, balancer):
    good, down, ejected = fleet(3)
    down.answer_probes(503)
    ejected.status = 500
    lb = balancer([good, down, ejected], health_check={"interval": "50ms"}, passive={"eject_for": "1h"})
    lb.wait_until_down(down)
    lb.ask_until_ejected(ejected)
    before = [lb.describe(app) for app in (down, ejected)]
    events, first_probe = lb.api("events"), lb.api(f"backends/app@{good.address}/history")[0]
    down.probe_script = []
    lb.health_check.update(timeout="1m", initial_state="checking", history=10000)

    assert lb.upgrade()

    assert lb.responders() == {good}
    for old, new in zip(before, [lb.describe(app) for app in (down, ejected)]):
        assert all(old[key] == new[key] for key in ("healthy", "circuit", "reason", "since"))
    assert lb.api("events") == events
    assert lb.api(f"backends/app@{good.address}/history")[0]["timestamp"] == first_probe["timestamp"]


def test_a_process_that_still_drains_reaps_its_successor(lb, origin):
    lb.connect().send(request())
    origin.accept()
    assert lb.upgrade()
    middle = lb.process.pid

    assert lb.upgrade()

    wait_until(lambda: not os.path.exists(f"/proc/{middle}"), "the middle process to go")


def test_an_ejection_that_was_handed_over_ends(fleet, balancer):
    good, bad = fleet(2)
    bad.status = 500
    lb = balancer([good, bad], passive={"eject_for": "2s"})
    lb.ask_until_ejected(bad)

    assert lb.upgrade()

    lb.wait_until_up(bad)


def test_a_verdict_is_not_kept_where_there_are_no_probes(backend, balancer):
    app = backend()
    app.answer_probes(503)
    lb = balancer([app], health_check={"interval": "50ms"})
    lb.wait_until_down(app)
    lb.health_check = None

    assert lb.upgrade()

    assert lb.ask().status == 200


def test_listeners_follow_the_new_config(backend, balancer):
    lb = balancer([backend()])
    old_port, lb.port = lb.port, free_port()
    lb.listeners = [{"listen": f"127.0.0.1:{lb.port}"}]

    assert lb.upgrade()

    assert lb.ask().status == 200
    wait_until(lambda: not is_listening(old_port), "the old port to close")


def test_the_kill_switch_is_handed_over_even_if_it_changes_meanwhile(replaceable, evenkeel):
    lb, gate = replaceable, replaceable.directory / "gate"
    os.mkfifo(gate)
    lb.install(f'read line < {gate}; exec {evenkeel} "$@"')
    lb.admin("/api/v1/kill_switch", "PUT", '{"active": true}')

    def meanwhile():
        lb.process.send_signal(signal.SIGRTMIN)
        lb.wait_for_log("on source=signal")
        lb.process.send_signal(signal.SIGHUP)
        assert lb.admin("/health").status == 200
        gate.write_text("go\n")

    assert lb.upgrade(meanwhile)

    wait_until(lambda: lb.api("kill_switch")["sources"] == ["api", "signal"], "both sources")
    assert json.loads(lb.admin("/health").body)["kill_switch_active"]
    lb.wait_for_log("reload succeeded")


@pytest.mark.parametrize("script, cause", [
    (None, "no such file or directory"),
    ("ulimit -c 0; kill -SEGV $$", "was ended by SIGSEGV"),
    ("exit 0", "exited with status 0"),
])
def test_a_bad_binary_leaves_the_old_one_serving(replaceable, evenkeel, script, cause):
    lb = replaceable
    lb.install(script)

    assert not lb.upgrade()

    assert cause in lb.log
    assert lb.ask().status == lb.admin("/ready").status == 200
    assert int((lb.directory / "pid").read_text()) == lb.process.pid
    lb.install(f'exec {evenkeel} "$@"')
    assert lb.upgrade()


def test_a_config_that_the_new_binary_rejects_leaves_the_old_one_serving(backend, balancer):
    lb = balancer([backend()], log={"file": "own.log"})
    lb.upstream["colour"] = "red"

    assert not lb.upgrade()

    assert 'unknown key "colour"' in (lb.directory / "own.log").read_text()
    assert lb.ask().status == 200


def test_a_stop_during_an_upgrade_stops_both(replaceable, evenkeel):
    lb, gate = replaceable, replaceable.directory / "gate"
    os.mkfifo(gate)
    lb.install(f'echo $$ > {gate}; read line < {gate}; exec {evenkeel} "$@"')
    lb.process.send_signal(signal.SIGUSR2)
    successor = Descendant(int(gate.read_text()))

    lb.begin_shutdown()
    assert lb.process.wait(PATIENCE) == 0
    gate.write_text("go\n")

    assert successor.wait(PATIENCE) in (0, -signal.SIGTERM)
    assert not is_listening(lb.port)


def test_addresses_are_kept_when_lookups_fail_just_then(backend, with_hosts):
    lb, hosts = with_hosts("127.0.0.1 api-1\n", [f"api-1:{backend().port}"])
    hosts.write_text("")

    assert lb.upgrade()

    lb.wait_for_log("cannot resolve api-1")
    assert lb.ask().status == 200
