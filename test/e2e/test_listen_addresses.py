"""Listeners on several addresses and on Unix sockets, and their own limit of clients."""

import socket

import pytest

from support.ports import free_port
from support.servers import run
from support.waiting import wait_until
from support.wire import Wire, request


def over(path):
    client = socket.socket(socket.AF_UNIX)
    client.connect(str(path))
    return Wire(client)


def test_one_listener_serves_all_its_addresses(backend, balancer):
    app, port = backend(), free_port()
    lb = balancer([app], server={"workers": 2}, listener={"rate_limit": {"requests": 4, "per": "1h"}})
    lb.listeners[0]["listen"] = [f"127.0.0.1:{lb.port}", f"127.0.0.2:{port}", "unix:web.sock"]
    assert lb.reload()
    path = lb.directory / "web.sock"

    assert lb.ask().status == 200
    with Wire.connect(port, "127.0.0.2") as client:
        assert client.ask().status == 200
    for version in "--http1.1", "--http2-prior-knowledge":
        assert (
            run("curl", "-s", version, "--noproxy", "*", "--unix-socket", path, "http://a/") == b"backend-0"
        )
    assert app.requests[-1]["X-Forwarded-For"] == "127.0.0.1"
    assert lb.ask().status == 429
    lb.wait_for_metric("requests_total", 5, listener="web")
    assert lb.metric("connections_total") == 5
    run("promtool", "check", "metrics", input=lb.admin("/metrics").body)


def test_a_socket_file_lasts_just_as_long_as_its_listener(backend, balancer):
    lb = balancer([backend()], listener={"listen": "unix:web.sock"})
    path = lb.directory / "web.sock"

    def serves():
        with over(path) as client:
            return client.ask().status == 200

    assert path.stat().st_mode & 0o777 == 0o666
    second = lb.command()
    assert second.returncode == 1 and "address already in use" in second.stderr and serves()
    lb.crash()
    lb.start()
    old = lb.process
    assert serves() and lb.upgrade() and old.wait(15) == 0 and serves()
    path.unlink()
    assert lb.reload() and serves()

    lb.listeners[0]["listen"] = "unix:other.sock"
    assert lb.reload()
    wait_until(lambda: not path.exists(), "the file to go")
    path.write_text("precious")
    lb.listeners[0]["listen"] = "unix:web.sock"
    assert not lb.reload() and path.read_text() == "precious"
    lb.stop()
    assert not (lb.directory / "other.sock").exists()


def test_tcp_from_a_socket_is_relayed_with_a_proxy_header(origin, balancer):
    lb = balancer([origin], listener={"listen": "unix:db.sock", "protocol": "tcp"}, send_proxy_protocol="v1")
    with over(lb.directory / "db.sock") as client:
        client.send(b"hello").half_close()
        assert origin.accept().read_to_end() == b"PROXY TCP4 127.0.0.1 127.0.0.1 0 0\r\nhello"


@pytest.mark.parametrize("workers", [1, 3])
def test_max_connections_bounds_one_listener_over_all_its_addresses(backend, balancer, workers):
    second, free = free_port(), free_port()
    lb = balancer([backend()], server={"workers": workers})
    first = lb.connect()
    assert first.ask().status == 200
    lb.listeners[0].update(listen=[f"127.0.0.1:{lb.port}", f"127.0.0.1:{second}"], max_connections=2)
    lb.listeners.append({"listen": f"127.0.0.1:{free}"})
    assert lb.reload()
    assert lb.connect(second).ask().status == 200

    waiting = lb.connect(second).send(request())

    assert lb.connect(free).ask().status == 200 and waiting.is_silent()
    first.close()
    assert waiting.read_message().status == 200


def test_a_listener_is_split_without_losing_its_clients(backend, balancer):
    second = free_port()
    lb = balancer([backend()])
    lb.listeners[0].update(listen=[f"127.0.0.1:{lb.port}", f"127.0.0.1:{second}"], max_connections=2)
    assert lb.reload()
    clients = [lb.connect(), lb.connect(second)]
    assert all(client.ask().status == 200 for client in clients)

    lb.listeners = [{"name": f"on-{port}", "listen": f"127.0.0.1:{port}"} for port in (lb.port, second)]
    assert lb.reload()

    assert all(client.ask().status == 200 for client in clients)
    lb.wait_for_metric("requests_total", 4)
    assert lb.metric("connections", listener=f"on-{second}") == 1
