"""The commands that talk to a running balancer."""

import json
import os
import pty
import re
import subprocess

import pytest

from support.waiting import wait_until
from support.wire import request

FAST = {"interval": "50ms"}


@pytest.fixture
def running(cleanup):
    """Starts a command, and returns it with a function that waits for text in its output."""
    def start(lb, *words):
        output = lb.directory / "command.txt"
        with output.open("w") as file:
            process = subprocess.Popen([lb.program, "-c", lb.config_file, *words], stdout=file, stderr=file)
        cleanup.callback(process.wait)
        cleanup.callback(process.kill)
        return (
            process,
            lambda text: wait_until(lambda: text in output.read_text(), repr(text)) and output.read_text(),
        )
    return start


def test_status_says_who_is_out_why_since_and_until_when(fleet, balancer):
    good, bad, drained = fleet(3)
    bad.status = 500
    lb = balancer([good, bad, drained, "nowhere.test:80"], passive={"eject_for": "90m"})
    lb.ask_until_ejected(bad)
    assert lb.command("drain", f"app@{drained.address}").stdout == f"app@{drained.address} is draining\n"

    head, *lines = lb.command("status").stdout.splitlines()

    starts = [title.start() for title in re.finditer(r"\w+( \w+)?", head)]
    rows = [[line[a:b].strip() for a, b in zip(starts, [*starts[1:], None])] for line in lines]
    assert [row[1] for row in rows] == ["up", "ejected", "draining", "unresolved"]
    assert rows[1][0] == f"app@{bad.address}" and "status 500" in rows[1][7]
    assert re.fullmatch(r"\d+s ago in 1h(29|30)m", " ".join(rows[1][2:4]))
    assert json.loads(lb.command("status", "--json").stdout) == lb.api("upstreams")


@pytest.mark.parametrize("no_color, is_coloured", [("", True), ("1", False)])
def test_a_terminal_gets_colour_unless_it_declines(lb, no_color, is_coloured):
    ours, theirs = pty.openpty()
    with open(ours, "rb", 0) as screen, open(theirs, "wb") as terminal:
        command = [lb.program, "status", "--admin", f"127.0.0.1:{lb.admin_port}"]
        subprocess.run(
            command, stdout=terminal, env={**os.environ, "TERM": "xterm", "NO_COLOR": no_color}, check=True
        )
        assert (b"\x1b[" in screen.read(4096)) == is_coloured
    assert "\x1b" not in lb.command("status").stdout


def test_no_admin_listener_is_opened_on_a_name(evenkeel):
    line = [evenkeel, "--listen", "127.0.0.1:1", "--to", "127.0.0.1:2", "--admin", "lb.test:9"]
    result = subprocess.run(line, capture_output=True, text=True, timeout=60)
    assert result.returncode == 2 and '"lb.test:9" has a name; write IP:PORT' in result.stderr


def test_status_can_watch(lb, origin, running):
    _, printed = running(lb, "status", "--watch")
    printed("  up  ")
    assert lb.command("disable", f"app@{origin.address}").returncode == 0
    printed("disabled by an operator")


def test_drain_waits_with_progress(lb, origin, running):
    lb.connect().send(request())
    server = origin.accept()
    impatient = lb.command("drain", f"app@{origin.address}", "--wait", "--timeout", "100ms")
    assert impatient.returncode == 1 and "gave up after 100ms: 1 in flight" in impatient.stderr

    process, printed = running(lb, "drain", f"app@{origin.address}", "--wait")
    printed("waiting: 1 in flight")
    assert process.poll() is None
    server.answer()

    printed("has nothing in flight")
    assert process.wait(15) == 0


def test_events_are_followed_through_an_upgrade(backend, balancer, running):
    app = backend()
    app.answer_probes(503)
    lb = balancer([app], health_check=FAST)
    lb.wait_until_down(app)
    _, printed = running(lb, "events", "--follow")
    printed("removed (3x fail): status 503")

    assert lb.upgrade()
    app.answer_probes(200)

    assert printed("restored (2x ok)").count("removed") == 1
    assert [json.loads(line) for line in lb.command("events", "--json").stdout.splitlines()] == lb.api(
        "events"
    )


def test_an_unknown_id_gets_the_nearest(lb, origin):
    for slip in f"apq@{origin.address}", origin.address:
        result = lb.command("drain", slip)
        assert result.returncode == 1 and f"did you mean app@{origin.address}?" in result.stderr


@pytest.mark.parametrize("words", ["status", "events --follow", "drain app@a:1", "enable app@a:1"])
def test_a_daemon_that_is_not_running_is_said_plainly(lb, words):
    lb.stop()
    result = lb.command(*words.split())
    assert (result.returncode, result.stdout) == (1, "") and result.stderr.startswith(
        "evenkeel is not running"
    )


def test_a_wait_is_not_ended_by_the_backend_being_absent(origin, balancer, running):
    lb = balancer([origin, "nowhere.test:80"])
    assert (
        "it has no address" in lb.command("enable", "app@nowhere.test:80", "--wait", "--timeout=100ms").stderr
    )
    lb.connect().send(request())
    server = origin.accept()
    process, printed = running(lb, "drain", f"app@{origin.address}", "--wait")
    printed("waiting: 1 in flight")

    lb.backends.remove(origin)
    assert lb.reload()

    assert lb.api("upstreams/app")["leaving"] and process.poll() is None
    server.answer()
    assert process.wait(15) == 0 and printed("has nothing in flight")
