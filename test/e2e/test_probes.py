"""What a probe sends, what makes it pass, and when it is sent."""

import re
import subprocess

import pytest

from support.backend import BlackHole
from support.balancer import Balancer, line
from support.ports import free_port
from support.servers import run
from support.waiting import wait_until
from support.wire import CHUNKED, LAST_CHUNK, chunk, response

FAST = {"interval": "50ms"}


@pytest.fixture
def probe(evenkeel, new_directory, cleanup):
    """Starts `evenkeel probe`, and returns a function that waits for its exit status and output."""
    def start(backends, *arguments, upstream={}, **health_check):
        config = Balancer(evenkeel, new_directory(), backends, health_check=health_check, **upstream)
        config.write_config()
        command = [evenkeel, "probe", "-c", config.config_file, *arguments]
        process = cleanup.enter_context(
            subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        )
        cleanup.callback(process.kill)

        def result():
            output = process.stdout.read()
            return process.wait(), output
        return result
    return start


def test_the_probe_command_says_what_each_backend_answered(fleet, probe):
    good, bad, gone = fleet(3)
    bad.answer_probes(503)
    gone.stop()

    status, output = probe([good, bad, gone])()

    assert status == 1
    assert [re.sub(r" +[\d.]+ ms +| {2,}", "|", text) for text in output.splitlines()] == [
        f"app@{good.address}|ok|status 200",
        f"app@{bad.address}|FAIL|status 503",
        f"app@{gone.address}|FAIL|connection refused",
    ]
    assert probe([good], "app")()[0] == 0
    assert probe([good], "apps")() == (2, 'there is no upstream named "apps"; did you mean "app"?\n')
    assert "no probes" in probe([good], enabled=False)()[1]


def test_a_probe_sends_what_it_is_told_to(origin, probe):
    result = probe(
        [origin],
        method="post",
        path="/up?deep=1",
        host="api.test",
        headers={"X-Key": "k", "user-agent": "me"},
    )

    sent = origin.accept().answer()

    assert sent.start == "POST /up?deep=1 HTTP/1.1"
    assert sorted(sent.lines) == [
        "Connection: close",
        "Content-Length: 0",
        "Host: api.test",
        "X-Key: k",
        "user-agent: me",
    ]
    assert result()[0] == 0


@pytest.mark.parametrize("settings, host", [
    ({}, None),
    ({"upstream": {"host_header": "fixed.test"}}, "fixed.test"),
    ({"headers": {"host": "header.test"}}, "header.test"),
])
def test_the_host_of_a_probe(backend, probe, settings, host):
    app = backend()
    probe([app], **settings)()
    assert app.probes[0]["Host"] == (host or app.address)


def test_a_backend_can_have_a_path_and_port_of_its_own(fleet, probe):
    plain, special, common_port, own_port = fleet(4)
    special.settings = {"health_check_path": "/health/own", "health_check_port": own_port.port}

    assert probe([plain, special], port=common_port.port)()[0] == 0

    assert (plain.probes, special.probes) == ([], [])
    assert [sent.target for sent in common_port.probes + own_port.probes] == ["/health", "/health/own"]


@pytest.mark.parametrize("expected, passing, failing", [
    (204, 204, 200), ("200-399", 302, 404), ([200, "4xx"], 418, 201), ("any", 599, None), (0, 503, None),
])
def test_expected_statuses(origin, probe, expected, passing, failing):
    for status, exit_status in [(passing, 0), (failing, 1)][:2 if failing else 1]:
        result = probe([origin], expect_status=expected)
        origin.accept().answer(status, body=b"")
        assert result()[0] == exit_status


def test_contains_is_matched_across_chunks_without_waiting_for_the_end(origin, probe):
    result = probe([origin], contains="all well", timeout="1m")
    origin.accept().send(
        response(headers=[CHUNKED], body=None) + chunk(b"it is all") + chunk(b" w") + chunk(b"ell")
    )
    assert result()[0] == 0


@pytest.mark.parametrize("answer, cause", [
    (response(body=b"down\n\xff"), r'expected "ready", but got "down\n\xff"'),
    (response(body=b"." * (1 << 20) + b"ready"), "in the first 1 MiB"),
    (response(headers=[CHUNKED], body=None) + LAST_CHUNK, "but got nothing"),
    (response(503, body=b"ready"), "status 503"),
    (response(301, headers=["Location: /new"]), 'a redirect to "/new"'),
    (response(body=b"not ready yet")[:-10], "connection closed before the response was complete"),
    (b"SSH-2.0-OpenSSH\r\n\r\n", "malformed response"),
], ids=range(7))
def test_a_failed_probe_has_a_cause(origin, probe, answer, cause):
    result = probe([origin], contains="ready")
    server = origin.accept()
    server.read_head()

    server.send(answer).close()

    status, output = result()
    assert status == 1 and cause in output


def test_one_deadline_covers_all_of_a_probe(origin, probe):
    with BlackHole() as hole:
        assert "timed out after 100ms, waiting for a connection" in probe([hole], timeout="100ms")()[1]

    result = probe([origin], contains="ready", timeout="2s")
    server = origin.accept().send(response(headers=[CHUNKED], body=None))
    server.read_head()
    with pytest.raises(OSError):
        wait_until(lambda: not server.send(chunk(b".")), "the probe to hang up")
    assert 'timed out after 2s, waiting for "ready" in the body' in result()[1]


def test_redis_is_asked_and_its_answer_checked(redis, probe):
    assert probe([redis], send="PING\r\n", expect="+PONG")()[0] == 0
    assert probe([redis], send_hex=b"PING\r\n".hex(" "), expect_hex="2B504F4E47")()[0] == 0
    assert probe([redis], send="INFO replication\r\n", expect="role:master")()[0] == 0

    run("redis-cli", "-p", str(redis.port), "config", "set", "requirepass", "secret")
    status, output = probe([redis], send="PING\r\n", expect="+PONG", timeout="2s")()
    assert status == 1 and 'expected "+PONG", but got "-NOAUTH' in output


def test_first_follows_the_redis_that_is_master(redis, balancer, new_directory, cleanup):
    standby = cleanup.enter_context(type(redis)(new_directory()))
    check = {**FAST, "send": "INFO replication\r\nQUIT\r\n", "expect": "role:master"}
    lb = balancer([redis, standby], listener={"protocol": "tcp"}, balance="first", health_check=check)

    def port_behind():
        return int(run("redis-cli", "-p", str(lb.port), "config", "get", "port").split()[1])

    assert {port_behind() for _ in range(4)} == {redis.port}
    run("redis-cli", "-p", str(redis.port), "replicaof", "127.0.0.1", str(free_port()))
    lb.wait_until_down(redis)
    assert port_behind() == standby.port


def test_a_tcp_probe_can_wait_for_a_greeting(origin, probe):
    result = probe([origin], expect="220 ")
    origin.accept().send(b"220 mail.test ready\r\n")
    assert result()[0] == 0


def test_a_checking_backend_gets_no_traffic_before_its_first_pass(origin, backend, balancer):
    other = backend()
    lb = balancer(
        [origin, other], health_check={"interval": "1h", "timeout": "1m", "initial_state": "checking"}
    )
    lb.wait_until_up(other)

    assert lb.responders() == {other}
    assert "first probe" in lb.describe(origin)["reason"]

    origin.accept().answer()
    lb.wait_for_log(line(origin, "restored (1x ok)"))
    assert "no eligible" not in lb.log


def test_fast_interval_applies_only_while_a_verdict_is_changing(backend, balancer):
    app = backend()
    app.answer_probes(503)
    lb = balancer([app], health_check={"interval": "1h", "fast_interval": "20ms"})

    lb.wait_until_down(app)

    assert lb.connect().is_silent(0.5)
    assert len(app.probes) == 3


def test_probes_are_spread_and_jittered(fleet, balancer):
    apps = fleet(4)
    lb = balancer(apps, health_check={"interval": "200ms"})
    wait_until(lambda: all(len(app.probes) > 20 for app in apps), "many probes")

    gaps = []
    for app in apps:
        times = [entry["timestamp"] for entry in lb.api(f"backends/app@{app.address}/history")]
        seconds = [float(time[17:-1]) for time in times]
        gaps += [(later - earlier) % 60 for earlier, later in zip(seconds, seconds[1:])]

    assert sum(gap < 0.195 for gap in gaps) > 5 and sum(gap > 0.205 for gap in gaps) > 5


def test_it_is_logged_when_no_backend_passes_its_first_probes(backend, balancer):
    app = backend()
    app.answer_probes(503)
    balancer([app], health_check={**FAST, "initial_state": "checking"}).wait_for_log(
        "has no eligible backend"
    )
