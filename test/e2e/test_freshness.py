"""A verdict is only as good as the latest probe."""

import signal
import subprocess

import pytest

from support.balancer import line
from support.processes import pause
from support.waiting import PATIENCE, wait_until
from support.wire import request

CHECKING = {"initial_state": "checking", "interval": "1h", "timeout": "1m"}


def primary_and_standby(fleet, balancer, **settings):
    primary, standby = fleet(2)
    standby.answer_probes(503)
    standby.settings = {"backup": True}
    probes = {**CHECKING, "unhealthy_threshold": 2, **settings.pop("health_check", {})}
    lb = balancer([primary, standby], health_check=probes, queue_timeout="1m", **settings)
    lb.wait_for_log(line(standby, "removed"))
    assert lb.responders() == {primary}
    return lb, primary, standby


def swap(primary, standby):
    primary.answer_probes(503)
    standby.answer_probes(200)


@pytest.mark.parametrize("protocol", ["http", "tcp"])
@pytest.mark.parametrize("score_window", [0, 10])
def test_a_stored_verdict_gives_no_traffic_until_a_probe_passes(fleet, balancer, protocol, score_window):
    lb, primary, standby = primary_and_standby(
        fleet, balancer, server={"state_file": "state.db"}, listener={"protocol": protocol},
        health_check={"path": "/health", "score_window": score_window},
    )
    lb.stop()
    swap(primary, standby)

    lb.start()

    assert lb.responders() == {standby}


def test_neither_does_one_from_before_the_process_stood_still(fleet, balancer):
    lb, primary, standby = primary_and_standby(fleet, balancer, health_check={"interval": "500ms"})
    pause(lb.process)
    swap(primary, standby)
    client = lb.connect().send(request("POST", body=b""))
    assert client.is_silent(2.5)

    lb.process.send_signal(signal.SIGCONT)

    assert client.read_message().body == standby.name.encode()
    lb.wait_for_log(line(primary, "removed (stale verdict): this process has stood still"))


@pytest.mark.parametrize("state", ["disabled", "draining"])
def test_nor_one_from_before_the_backend_was_enabled(fleet, balancer, state):
    lb, primary, standby = primary_and_standby(fleet, balancer)
    lb.set_state(primary, state)
    swap(primary, standby)
    lb.wait_until_up(standby)
    assert lb.describe(primary)["healthy"]

    with lb.frozen("ek-health"):
        assert not lb.set_state(primary, "ready")["backends"][0]["eligible"]
        assert lb.responders() == {standby}
    assert lb.responders() == {standby}


@pytest.mark.parametrize("how", ["reload", "upgrade"])
def test_nor_the_lack_of_one_when_probes_are_turned_on(fleet, balancer, how):
    primary, standby = fleet(2)
    standby.probe_script = []
    lb = balancer([primary, standby])
    lb.health_check = CHECKING

    assert getattr(lb, how)()

    assert lb.responders() == {primary}


def test_an_upgrade_keeps_its_verdicts(fleet, balancer):
    lb, primary, _ = primary_and_standby(fleet, balancer)
    primary.probe_script = []

    assert lb.upgrade()

    assert lb.responders() == {primary}


def test_a_stored_ejection_outlasts_the_first_probe(fleet, balancer):
    good, bad = fleet(2)
    bad.status = 500
    lb = balancer(
        [good, bad], health_check=CHECKING, passive={"eject_for": "1h"}, server={"state_file": "state.db"}
    )
    lb.ask_until_ejected(bad)
    lb.stop()

    lb.start()

    wait_until(lambda: lb.describe(bad)["confirmed"], "its first probe")
    assert lb.describe(bad)["circuit"] == "open"


@pytest.mark.parametrize("protocol", ["http", "tcp"])
@pytest.mark.parametrize("when_all_down", ["fail", "try_all"])
def test_requests_wait_for_a_first_verdict(fleet, balancer, protocol, when_all_down):
    a, b = fleet(2)
    a.probe_script, b.probe_script = [], []
    lb = balancer([a, b], health_check={**CHECKING, "path": "/health"}, listener={"protocol": protocol},
                  queue_timeout="1m", when_all_down=when_all_down, server={"workers": 2})
    clients = [lb.connect().send(request()) for _ in range(4)]
    lb.wait_for_metric("upstream_queued", 4)

    b.probe_script = None

    assert {client.read_message().body for client in clients} == {b.name.encode()}


def test_the_wait_ends_with_the_queue_timeout_or_the_last_removal(backend, balancer):
    app = backend()
    app.probe_script = []
    lb = balancer([app], health_check={**CHECKING, "unhealthy_threshold": 1}, queue_timeout="100ms")
    reply = lb.ask()
    assert (reply.status, reply.body) == (503, b"Service Unavailable: no backend has passed a probe yet\n")
    lb.upstream["queue_timeout"] = "1m"
    assert lb.reload()
    client = lb.connect().send(request())
    lb.wait_for_metric("upstream_queued", 1)

    app.probe_script = [503]

    assert client.read_message().status == 502


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_backend_that_is_dead_from_the_start_is_probed_every_second(fleet, balancer, is_stored):
    alive, dead = fleet(2)
    dead.answer_probes(200 if is_stored else 503)
    lb = balancer([alive, dead], health_check={"interval": "1h"}, server={"state_file": "state.db"})
    if is_stored:
        wait_until(lambda: lb.describe(dead)["confirmed"], "a first probe")
        lb.stop()
        dead.answer_probes(503)
        alive.probes.clear()
        lb.start()

    lb.wait_for_log(line(dead, "removed (3x fail)"))

    probes = len(dead.probes)
    assert lb.connect().is_silent(1.5)
    assert (len(alive.probes), len(dead.probes)) == (1, probes)


@pytest.mark.parametrize("state", ["draining", "disabled", "ready"])
def test_enable_waits_for_a_probe_that_began_after_it(fleet, balancer, cleanup, state):
    app, other = fleet(2)
    lb = balancer([app, other], health_check={"interval": "1h", "unhealthy_threshold": 100})
    wait_until(lambda: lb.describe(app)["confirmed"], "a first probe")
    lb.set_state(app, state)
    app.answer_probes(503)

    command = [lb.program, "-c", lb.config_file, "enable", f"app@{app.address}", "--wait"]
    enabling = cleanup.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
    cleanup.callback(enabling.kill)
    wait_until(lambda: lb.describe(app)["probes_failed_in_a_row"] >= 2, "failed probes")
    assert lb.upgrade()
    wait_until(lambda: lb.describe(app)["probes_failed_in_a_row"] >= 4, "more of them")
    assert enabling.poll() is None

    app.answer_probes(200)
    output = enabling.communicate(timeout=PATIENCE)[0]
    assert "waiting: no probe has passed since it was enabled" in output and output.endswith("is eligible\n")
