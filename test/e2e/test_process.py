"""Starting, stopping, limits and logs."""

import json
import os
import signal
import subprocess

import pytest

from support.ports import is_listening
from support.waiting import PATIENCE, wait_until
from support.wire import request


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT, signal.SIGQUIT])
def test_shutdown_finishes_what_is_in_flight(lb, origin, stop):
    client = lb.connect().send(request())
    server = origin.accept()

    lb.begin_shutdown(stop)

    wait_until(lambda: not is_listening(lb.port), "the listener to close")
    health = lb.admin("/health")
    assert (health.status, json.loads(health.body)["status"]) == (200, "draining")
    server.answer()
    reply = client.read_message()
    assert (reply.status, reply["Connection"]) == (200, "close")
    client.close()
    assert lb.process.wait(PATIENCE) == 0


def test_shutdown_delay_serves_on_while_not_ready(backend, balancer):
    lb = balancer([backend()], server={"shutdown_delay": "1h"})

    lb.begin_shutdown()

    assert (lb.admin("/ready").status, lb.admin("/health").status, lb.ask().status) == (503, 200, 200)
    assert lb.admin("/api/v1/reload", "POST").status == 503
    lb.process.terminate()


def test_the_pid_file_lasts_as_long_as_the_process_and_a_second_instance_leaves_it(origin, balancer):
    lb = balancer([origin], server={"pid_file": "pid", "shutdown_delay": "100ms"})
    subprocess.run(lb.process.args, capture_output=True, timeout=PATIENCE)
    assert (lb.directory / "pid").read_text() == f"{lb.process.pid}\n"

    lb.begin_shutdown()

    assert lb.process.wait(PATIENCE) == 0
    assert not (lb.directory / "pid").exists()


def test_an_idle_connection_gets_one_last_request(backend, balancer):
    lb = balancer([backend()])
    returning, silent = lb.connect(), lb.connect()
    returning.ask()
    silent.ask()

    lb.begin_shutdown()
    wait_until(lambda: not is_listening(lb.port), "the listener to close")

    assert returning.ask()["Connection"] == "close"
    assert silent.is_closed()


def test_drain_timeout_cuts_what_remains(origin, balancer):
    lb = balancer([origin], server={"drain_timeout": "200ms"})
    lb.connect().send(request())
    origin.accept()

    lb.begin_shutdown()

    assert lb.process.wait(PATIENCE) == 0


def test_a_second_signal_exits_at_once(lb, origin):
    lb.connect().send(request())
    origin.accept()
    lb.begin_shutdown()

    lb.process.terminate()

    assert lb.process.wait(PATIENCE) == 0


def test_a_second_instance_on_the_same_port_is_an_error(lb):
    second = subprocess.run(lb.process.args, capture_output=True, text=True, timeout=PATIENCE)

    assert second.returncode == 1
    assert "in use" in second.stderr


def test_clients_over_max_connections_wait_their_turn(backend, balancer):
    lb = balancer([backend()], server={"max_connections": 2, "workers": 2})
    first, second = lb.connect(), lb.connect()
    first.ask()
    second.ask()

    waiting = lb.connect().send(request())

    assert waiting.is_silent()
    assert lb.admin("/health").status == 200
    first.close()
    assert waiting.read_message().status == 200


def test_json_logs_go_to_a_file_that_usr1_reopens(origin, balancer):
    lb = balancer([origin], log={"format": "json", "file": "own.log"})
    rotated = (lb.directory / "own.log").rename(lb.directory / "old.log")

    lb.process.send_signal(signal.SIGUSR1)

    wait_until((lb.directory / "own.log").exists, "a new log file")
    assert any("is ready" in str(json.loads(line)) for line in rotated.read_text().splitlines())
    assert (lb.directory / "stderr.log").read_text() == ""


def test_a_log_that_is_a_pipe_without_a_reader_fails_a_reload_at_once(lb):
    os.mkfifo(lb.directory / "pipe")
    lb.log_settings["file"] = "pipe"

    assert not lb.reload()


def test_the_log_level_follows_a_reload(backend, balancer):
    dead = backend()
    dead.stop()
    lb = balancer([dead])
    lb.ask()

    lb.log_settings["level"] = "debug"
    assert lb.reload()

    assert " failed: " not in lb.log
    lb.ask()
    lb.wait_for_log(f"backend={dead.address} failed: ")


@pytest.mark.parametrize("extra", [[], ["--tcp"]])
def test_it_runs_without_a_file(fleet, balancer, extra):
    a, b = fleet(2)

    lb = balancer([a, b], arguments=lambda lb: [
        "--listen", f"127.0.0.1:{lb.port}", "--to", f"{a.address},{b.address}", "--check", "/healthz",
        "--admin", f"127.0.0.1:{lb.admin_port}", *extra])

    assert lb.responders() == {a, b}
    assert lb.admin("/health").status == 200
    assert wait_until(lambda: a.probes, "a probe")[0].target == "/healthz"
