"""Dialogues, programs, and what an HTTP probe can ask and expect."""

import os
import time
from pathlib import Path

import pytest

from support.databases import QUICK, TCP, example
from support.waiting import wait_until
from support.wire import response


def mail_server(connection):
    connection.sendall(b"220-Welcome\r\n220 ready\r\n")
    for request in connection.makefile("rb"):
        connection.sendall(
            {b"HELO": b"250 hello\r\n", b"QUIT": b"221 bye\r\n"}.get(request[:4], b"500 what\r\n")
        )


def test_the_dialogue_example(scripted, probe):
    assert "all 3 steps passed" in probe(scripted(mail_server), **example("dialogue.toml")["health_check"])


@pytest.mark.parametrize("steps, cause", [
    ([{"expect": "220-"}, {"expect_regex": "220 r"}, {"send_hex": "51 55 49 54 0a"}], "ok "),
    ([{"expect": "ready"}, {"send": "NOOP\n", "expect": "250"}], 'step 2: expected "250", but got "500 what'),
    ([{"expect": "220-"}, {"send": "NOOP\n", "expect": "220"}], "step 2: expected"),
    ([{"expect_regex": "^ready"}], "step 1: expected a match for"),
])
def test_a_step_does_not_wait_for_the_timeout(scripted, probe, steps, cause):
    assert cause in probe(scripted(mail_server), steps=steps, timeout="1h")


def test_a_step_waits_for_a_reply_that_is_late_or_under_way(scripted, probe):
    def slowly(connection):
        for part in b"", b"+PO", b"NG\r\n":
            connection.sendall(part)
            time.sleep(0.7)

    assert "ok " in probe(scripted(slowly), steps=[{"send": "PING\r\n", "expect": "+PONG"}], timeout="1m")
    assert "before the connection closed" in probe(
        scripted(lambda each: each.close()), steps=[{"expect": "a"}]
    )
    assert 'waiting for "a" in step 1' in probe(
        scripted(lambda _: None), steps=[{"expect": "a"}], timeout="1s"
    )


@pytest.mark.parametrize("check, cause", [
    ({"expect_regex": '^\\{"state": "(ok|warn)"\\}$'}, "ok "),
    ({"expect_regex": "^state"}, "the body does not match: expected a match for"),
    ({"expect_regex": "ok", "contains": "no"}, 'expected "no"'),
    ({"expect_headers": {"content-type": "application/json", "X-Ready": ""}}, "ok "),
    ({"expect_headers": {"X-Ready": "1"}}, 'X-Ready: expected "1", but got "10"'),
    ({"expect_headers": {"X-Other": ""}}, "it lacks the header X-Other"),
])
def test_http_expectations(scripted, probe, check, cause):
    reply = response(
        headers=["Content-Type: application/json; charset=utf-8", "X-Ready: 10"], body=b'{"state": "ok"}'
    )
    server = scripted(lambda connection: (connection.recv(1000), connection.sendall(reply)))

    assert cause in probe(server, type="http", **check)


def test_an_http_probe_sends_its_body(backend, probe):
    echo = backend()

    assert "ok " in probe(echo, method="POST", body="deep check", contains="deep check")
    assert echo.probes[0]["Content-Length"] == "10"


def shell(script):
    return ["sh", "-c", script]


@pytest.mark.parametrize("command, result, cause", [
    (shell("echo $EVENKEEL_BACKEND_HOST $EVENKEEL_BACKEND_PORT $HAPROXY_SERVER_ADDR $HAPROXY_SERVER_PORT"),
     "ok ", "127.0.0.1 9 127.0.0.1 9\n"),
    (shell("echo a warning >&2; echo queue is full; echo more; exit 2"), "FAIL", "ms  queue is full\n"),
    (shell("echo no such queue >&2; exit 1"), "FAIL", "no such queue"),
    (["false"], "FAIL", "exit status 1"),
    (shell("kill -TERM $$"), "FAIL", "killed by signal 15"),
    (["echo", "$HOME;", "\x1b[31m"], "ok ", "$HOME; ?[31m"),
    (shell("head -c 50000000 /dev/zero"), "ok ", "???...\n"),
    (shell("sleep 1000 & echo left a child"), "ok ", "left a child"),
    (["./missing"], "FAIL", "missing: no such file or directory"),
])
def test_programs(probe, command, result, cause):
    printed = probe("127.0.0.1:9", command=command, timeout="1m")

    assert result in printed and cause in printed


def test_the_exec_example(backend, probe):
    check = example("exec.toml")["health_check"]
    server = backend()
    assert "ok " in probe(server, **check)
    server.stop()
    assert "Connection refused" in probe(server, **check)


def pids_in(folder):
    return (folder / "pids").read_text().split() if (folder / "pids").exists() else []


def test_a_program_has_none_of_our_descriptors_and_dies_with_its_children(balancer, new_directory):
    notes = new_directory()
    script = f"cd {notes}; timeout 1h sleep 1h & echo $! >>pids; setsid sleep 1h & echo $! $$ >>pids; wait"
    lb = balancer(
        ["127.0.0.1:9"], listener=TCP, health_check={"command": shell("echo /proc/$$/fd/*; false"), **QUICK}
    )
    lb.wait_for_log("/fd/2")
    assert "/fd/4" not in lb.log  # The shell has the folder open as 3.

    lb.health_check = {"command": shell(script), "timeout": "2s", "interval": "1h"}
    assert lb.reload()
    lb.put("upstreams/app/health_check", history=5)
    wait_until(lambda: len(pids_in(notes)) >= 3, "the program")

    def is_dead(pid):
        try:
            return Path(f"/proc/{pid}/stat").read_text().split()[2] == "Z" and os.waitpid(int(pid), 0)
        except OSError:
            return not Path(f"/proc/{pid}").exists()

    wait_until(lambda: all(map(is_dead, pids_in(notes)[:3])), "all to be killed")


def test_programs_are_bounded_in_number(balancer, new_directory):
    notes = new_directory()
    lb = balancer(
        [f"127.0.0.1:{port}" for port in range(1, 141)],
        listener=TCP,
        health_check={"command": shell(f"echo $$ >>{notes}/pids; exec sleep 1000"), "timeout": "1h"},
    )

    wait_until(lambda: len(pids_in(notes)) >= 128, "the programs", patience=60)
    assert len(pids_in(notes)) == 128
    os.kill(int(pids_in(notes)[0]), 15)
    wait_until(lambda: len(pids_in(notes)) == 129, "the next turn")
    lb.stop()
    assert not [pid for pid in pids_in(notes) if Path(f"/proc/{pid}/cwd").exists()]
