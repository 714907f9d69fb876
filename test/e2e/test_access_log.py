import json
import os
import re
import signal
import socket

import pytest

from support.http2 import Http2
from support.servers import flawless_load, run
from support.waiting import wait_until
from support.wire import request, response

LOG = {"access": "access.txt"}


def lines(lb, count=1, name="access.txt"):
    path = lb.directory / name
    wait_until(lambda: path.exists() and path.read_bytes().count(b"\n") >= count, f"{count} lines")
    return path.read_text().splitlines()


def entries(lb, count=1):
    return [json.loads(line) for line in lines(lb, count)]


@pytest.mark.parametrize(
    "option, protocol",
    [("--http1.0", "HTTP/1.0"), ("--http1.1", "HTTP/1.1"), ("--http2-prior-knowledge", "HTTP/2.0")],
)
def test_a_json_line_tells_all_of_a_request(backend, balancer, option, protocol):
    app = backend()
    lb = balancer(["127.0.0.1:1", app], balance="first", log=LOG)

    run(
        "curl",
        "-s",
        option,
        "-d",
        "12345",
        "-A",
        "agent",
        "-e",
        "http://from/",
        "-H",
        "Host: site",
        lb.url + "a?b=c",
    )

    entry, = entries(lb)
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z", entry.pop("timestamp"))
    assert 0 <= entry.pop("backend_ms") <= entry.pop("duration_ms")
    assert entry == {
        "listener": "web",
        "client": "127.0.0.1",
        "method": "POST",
        "host": "site",
        "target": "/a?b=c",
        "protocol": protocol,
        "status": 200,
        "bytes_in": 5,
        "bytes_out": 5,
        "upstream": "app",
        "backend": app.address,
        "tries": 2,
        "error": None,
        "user_agent": "agent",
        "referer": "http://from/",
        "request_id": None,
        "trace_id": None,
        "route": None,
        "tried": [
            {"backend": "127.0.0.1:1", "outcome": "connection_refused"},
            {"backend": app.address, "outcome": "200"},
        ],
    }


def test_a_line_has_the_ids_the_route_and_the_chosen_headers(backend, balancer):
    lb = balancer([backend()], log={**LOG, "access_headers": ["X-User", "X-None"]},
                  listener={"request_id": True, "route": [{"name": "all"}]})
    trace = "4bf92f3577b34da6a3ce929d0e0e4736"

    reply = lb.ask(headers=['x-user: "a"', "X-User: b", f"traceparent: 00-{trace}-00f067aa0ba902b7-01"])

    entry, = entries(lb)
    assert (entry["request_id"], entry["trace_id"], entry["route"]) == (reply["X-Request-Id"], trace, "all")
    assert entry["headers"] == {"X-User": '"a", b', "X-None": None}


def test_a_tcp_line_has_its_route_and_tries(backend, balancer):
    app = backend()
    routes = [{"name": "far", "client": "192.0.2.0/24"}, {"name": "near", "client": "127.0.0.1"}]
    lb = balancer(
        ["127.0.0.1:1", app], balance="first", log=LOG, listener={"protocol": "tcp", "route": routes}
    )
    lb.ask()
    entry, = entries(lb)
    assert (entry["route"], [each["outcome"] for each in entry["tried"]]) == (
        "near",
        ["connection_refused", "connected"],
    )


def test_a_combined_line_has_the_usual_form(backend, balancer):
    lb = balancer(
        [backend()], log={**LOG, "access_format": "combined"}, listener={"trusted_proxies": "127.0.0.1"}
    )
    lb.ask(target="/a", headers=["User-Agent: agent", "X-Forwarded-For: 192.0.2.1"])
    assert re.fullmatch(
        r'192\.0\.2\.1 - - \[\d\d/[A-Z][a-z]{2}/\d{4}(:\d\d){3} \+0000\] "GET /a HTTP/1.1" 200 9 "-" "agent"',
        lines(lb)[0],
    )


@pytest.mark.parametrize("form", ["json", "combined"])
def test_client_bytes_cannot_break_out_of_a_line(backend, balancer, form):
    lb = balancer([backend()], log={**LOG, "access_format": form})
    agents = ["x" * length + odd + "y" * 9 for length in range(1, 10) for odd in '"\\\t\x80\xff']

    for agent in agents:
        lb.ask(headers=[f"User-Agent: {agent}"])

    written = lines(lb, len(agents))
    assert all(line.isascii() and line.isprintable() for line in written)
    if form == "json":
        assert [json.loads(line)["user_agent"] for line in written] == agents
    else:
        assert [line.split('"')[5].encode().decode("unicode_escape") for line in written] == agents


def test_a_line_says_what_went_wrong(origin, balancer):
    lb = balancer([origin], log=LOG, listener={"route": [{"path": "/no", "deny": "127.0.0.1"}]})

    def outcome(number):
        entry = entries(lb, number)[-1]
        return entry["status"], entry["error"], entry["tries"]

    refusal = lb.connect().send(b"nonsense\r\n\r\n").read_message()
    assert outcome(1) == (400, "http_request_error", 0)
    assert entries(lb, 1)[0]["bytes_out"] == len(refusal.body)
    lb.ask(target="/no")
    assert outcome(2) == (403, "http_request_denied", 0)
    lb.connect().send(request())
    origin.accept().send(response(body=b"long")[:-1]).half_close()
    assert outcome(3) == (200, "http_response_incomplete", 1)
    client = lb.connect().send(request())
    origin.accept()
    client.reset()
    assert outcome(4) == (None, "client_aborted", 1)
    stream = Http2(lb.connect(), is_client=True).open().send_request(ends=True)
    origin.accept()
    stream.abort()
    assert outcome(5) == (None, "client_aborted", 1)
    origin.stop()
    lb.ask()
    assert outcome(6) == (502, "connection_refused", 1)


def test_a_refused_http2_head_is_one_line_with_its_bytes(origin, balancer):
    lb = balancer([origin], log=LOG, listener={"max_header_bytes": 256})
    client = Http2(lb.connect(), is_client=True)

    refusal = client.open().send_request("GET", headers=["x-big: " + "x" * 300], ends=True).read_message()

    entry, = entries(lb)
    assert (entry["status"], entry["error"]) == (431, "http_request_error")
    assert entry["bytes_out"] == len(refusal.body) > 0


@pytest.mark.parametrize("protocol", ["http", "tcp"])
def test_spliced_bytes_are_counted(nginx, balancer, protocol):
    web = nginx()
    (web.directory / "big").write_bytes(bytes(3 << 20))
    lb = balancer([web], log=LOG, listener={"protocol": protocol})

    reply = lb.connect().send(sent := request(target="/files/big", headers=["Connection: close"]))
    received = reply.read_to_end()
    reply.close()

    entry, = entries(lb)
    expected = ("TCP", len(sent), len(received)) if protocol == "tcp" else ("HTTP/1.1", 0, 3 << 20)
    assert (entry["protocol"], entry["bytes_in"], entry["bytes_out"]) == expected
    assert (entry["backend"], entry["error"]) == (web.address, None)


def test_a_udp_flow_is_one_line(balancer):
    with socket.socket(type=socket.SOCK_DGRAM) as server, socket.socket(type=socket.SOCK_DGRAM) as client:
        server.bind(("127.0.0.1", 0))
        server.settimeout(15)
        lb = balancer(
            [f"127.0.0.1:{server.getsockname()[1]}"],
            log=LOG,
            listener={"protocol": "udp", "idle_timeout": "1s"},
        )
        client.sendto(b"ping!", ("127.0.0.1", lb.port))
        server.sendto(b"ok", server.recvfrom(99)[1])

        entry, = entries(lb)

    assert (entry["protocol"], entry["bytes_in"], entry["bytes_out"], entry["status"]) == ("UDP", 5, 2, None)


def test_rotation_under_load_and_an_exit_lose_no_line(nginx, balancer):
    lb = balancer([nginx()], log=LOG, server={"workers": 2})
    with flawless_load(lb):
        (lb.directory / "access.txt").rename(lb.directory / "old.txt")
        lb.process.send_signal(signal.SIGUSR1)
        lines(lb)
    lb.wait_for_metric("connections", 0)
    lb.ask(target="/last")
    served = lb.metric("requests_total")
    lb.stop()

    assert len(lines(lb, name="old.txt")) + len(entries(lb)) == served


def test_a_reload_turns_it_on_and_off_and_a_bad_path_is_refused(backend, balancer):
    lb = balancer([backend()])
    for lb.log_settings, target in (
        ({"access": "STDOUT"}, "/on"),
        ({}, "/off"),
        ({"access": "stdout"}, "/again"),
    ):
        assert lb.reload()
        lb.ask(target=target)
    lb.wait_for_log('"target":"/again"')
    assert '"/on"' in lb.log and '"/off"' not in lb.log
    lb.log_settings = {"access": "/proc/version/x"}
    assert not lb.reload()


def test_a_blocked_pipe_drops_lines_and_stalls_neither_traffic_nor_the_exit(
    backend, balancer, new_directory, cleanup
):
    os.mkfifo(pipe := new_directory() / "pipe")
    cleanup.callback(os.close, os.open(pipe, os.O_RDONLY | os.O_NONBLOCK))
    lb = balancer([backend()], log={"access": str(pipe)})

    client = lb.connect()
    assert {client.ask(target="/" + "x" * 50000).status for _ in range(250)} == {200}

    assert lb.metric("log_dropped_total") > 0
    client.close()
    lb.stop()


def test_a_full_disk_drops_lines_and_recovers(backend, on_small_disk):
    lb, disk = on_small_disk([backend()], log={"access": "disk/access.txt"})
    lb.ask()
    wait_until(lambda: (disk.path / "access.txt").read_text(), "a line")
    disk.fill()

    assert {lb.ask(target="/" + "x" * 1000).status for _ in range(20)} == {200}
    wait_until(
        lambda: lb.metric("log_dropped_total") + (disk.path / "access.txt").read_text().count("\n") == 21,
        "each line to be written or counted",
    )
    disk.free()
    lb.ask(target="/later")

    wait_until(lambda: "/later" in (disk.path / "access.txt").read_text(), "a line after all")
    assert json.loads((disk.path / "access.txt").read_text().splitlines()[-1])["target"] == "/later"
    assert lb.metric("log_dropped_total") > 0 and "no space left" in lb.log
