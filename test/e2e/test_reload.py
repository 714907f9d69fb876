import socket
import subprocess

import pytest

from support.ports import free_port, is_listening
from support.waiting import wait_until
from support.wire import request


def test_an_idle_connection_sees_the_new_config(fleet, balancer):
    old, new = fleet(2)
    lb = balancer([old])
    client = lb.connect()
    client.ask()

    lb.backends = [new]
    assert lb.reload()

    assert client.ask().body.decode() == new.name
    assert lb.metric("backend_healthy", backend=old.address) is None
    assert lb.metric("config_reloads_total", result="success") == 1


def test_a_request_to_a_removed_backend_finishes(lb, origin, backend):
    client = lb.connect().send(request())
    server = origin.accept()

    lb.backends = [backend()]
    assert lb.reload()

    server.answer(body=b"late")
    assert client.read_message().body == b"late"


def test_listeners_come_and_go(lb, origin):
    busy = lb.connect().send(request())
    server = origin.accept()
    port = free_port()

    lb.listeners = [{"listen": f"127.0.0.1:{port}"}]
    assert lb.reload()

    wait_until(lambda: not is_listening(lb.port), "the old port to close")
    client = lb.connect(port).send(request())
    origin.accept().answer()
    server.answer()
    assert (busy.read_message().status, client.read_message().status) == (200, 200)


@pytest.mark.parametrize("text, cause", [
    ("", "the file is empty"), ("[[listener", "not valid TOML"), (None, "no such file"),
    ("[server]\nwrokers = 1", 'did you mean "workers"'),
])
def test_a_broken_file_changes_nothing(backend, balancer, text, cause):
    app = backend()
    lb = balancer([app])
    if text is None:
        lb.config_file.unlink()
    else:
        lb.config_file.write_text(text)

    assert not lb.reload(write=False)

    assert cause in lb.log
    assert lb.responders() == {app}
    lb.wait_for_metric("config_reloads_total", 1, result="failure")
    lb.wait_for_metric("config_last_reload_successful", 0)
    assert lb.reload()
    lb.wait_for_metric("config_last_reload_successful", 1)


def test_a_taken_port_undoes_the_whole_reload(fleet, balancer):
    old, new = fleet(2)
    lb = balancer([old])
    port = free_port()
    lb.backends = [new]
    lb.listeners += [{"listen": f"127.0.0.1:{port}"}, {"listen": new.address}]

    assert not lb.reload()

    assert lb.ask().body.decode() == old.name
    assert not is_listening(port)
    lb.wait_for_log(f"cannot listen on {new.address}: address already in use")


def test_reload_keeps_a_removed_backend_out(fleet, balancer):
    a, b = fleet(2)
    lb = balancer([a, b], health_check={"interval": "50ms"})
    b.answer_probes(503)
    lb.wait_until_down(b)

    assert lb.reload()

    assert lb.responders() == {a}
    assert lb.log.count("removed (3x fail)") == 1


def test_reload_keeps_counters_and_idle_backend_connections(backend, balancer):
    app = backend()
    lb = balancer([app], keepalive_timeout="1m")
    lb.ask()

    lb.upstream["response_timeout"] = "30s"
    assert lb.reload()
    lb.ask()

    assert app.connections == 1
    lb.wait_for_metric("requests_total", 2)
    lb.wait_for_metric("backend_requests_total", 2)


def test_rapid_reloads_do_not_starve_probes(backend, balancer):
    app = backend()
    lb = balancer([app], health_check={"interval": "300ms"})

    wait_until(lambda: lb.reload() and len(app.probes) >= 3, "probes")


def test_what_needs_a_restart_is_named_and_the_rest_applies(lb, backend):
    lb.server.update(workers=2, user="nobody", pid_file="pid")
    lb.watchdog = {"expose_subsystems": True}
    lb.backends = [backend()]

    assert lb.reload()

    for setting in "workers", "user", "pid_file", "[health_watchdog]":
        lb.wait_for_log(f"{setting} takes effect at the next start")
    assert "ek-worker-1" not in lb.threads() and b"subsystems" not in lb.admin("/health").body
    assert lb.ask().status == 200


def test_a_listener_can_change_its_protocol(backend, balancer):
    app = backend()
    lb = balancer([app])
    old = lb.connect()
    old.ask()

    lb.listeners[0]["protocol"] = "tcp"
    assert lb.reload()

    assert lb.ask().status == old.ask().status == 200
    assert [received["X-Forwarded-For"] for received in app.requests] == ["127.0.0.1", None, "127.0.0.1"]


def test_an_idle_connection_to_a_listener_removed_with_its_upstream_gets_its_last_request(fleet, balancer):
    kept, removed = fleet(2)
    lb, port = balancer([kept]), free_port()
    lb.listeners.append({"listen": f"127.0.0.1:{port}", "upstream": "other"})
    lb.other_upstreams = [{"name": "other", "backends": [removed.address]}]
    assert lb.reload()
    client = lb.connect(port)
    client.ask()

    lb.listeners.pop()
    lb.other_upstreams = []
    assert lb.reload()

    assert client.ask().body == removed.name.encode()


def test_an_address_keeps_its_health_under_a_new_name(fleet, balancer):
    good, bad = fleet(2)
    bad.status = 500
    lb = balancer([good, bad], passive={"eject_for": "1h"})
    lb.ask_until_ejected(bad)

    lb.backends = [good, f"localhost:{bad.port}"]
    assert lb.reload()

    assert {lb.ask().status for _ in range(20)} == {200}


def test_only_a_backend_that_stays_removed_loses_its_connections(fleet, balancer):
    back, gone = fleet(2)
    lb = balancer([back, gone], listener={"protocol": "tcp"}, server={"drain_timeout": "3s"}, balance="first")
    spared = lb.connect()
    assert spared.ask().body.decode() == back.name
    lb.backends = [gone]
    assert lb.reload()
    doomed = lb.connect()
    assert doomed.ask().body.decode() == gone.name

    lb.backends = [back]
    assert lb.reload()

    assert doomed.is_closed() and spared.ask().status == 200


def test_the_reload_command_tells_a_bad_config_without_seeing_the_file(lb):
    def reload():
        line = [lb.program, "reload", "--admin", f"127.0.0.1:{lb.admin_port}"]
        return subprocess.run(line, capture_output=True, timeout=60).returncode

    lb.server["nonsense"] = 1
    lb.write_config()
    assert reload() == 2

    del lb.server["nonsense"]
    with socket.create_server(("127.0.0.1", 0)) as taken:
        lb.listeners.append({"listen": f"127.0.0.1:{taken.getsockname()[1]}", "upstream": "app"})
        lb.write_config()
        assert reload() == 1


def test_a_name_for_the_admin_address_is_not_blamed_on_the_file(lb):
    result = lb.command("reload", "--admin", "lb.test:1")
    assert result.returncode == 2 and "IP:PORT" in result.stderr and ".toml" not in result.stderr
