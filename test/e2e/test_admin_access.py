"""Who may use the admin listener, and reloads through it."""

import json
import subprocess

import pytest

from support.ports import free_port
from support.servers import run

TOKEN = "sesame-0123456789"


@pytest.fixture
def guarded(origin, balancer, new_directory):
    token_file = new_directory() / "token"
    token_file.write_bytes(f"\ufeff  {TOKEN}\r\n\r\n".encode())
    return balancer([origin], admin={"token_file": str(token_file)}, log={"level": "trace"})


def command(lb, *arguments):
    result = subprocess.run([lb.program, *arguments], capture_output=True, text=True)
    return result.returncode, result.stdout + result.stderr


def test_with_a_token_all_but_health_and_ready_need_it(guarded):
    assert guarded.admin("/health").status == guarded.admin("/ready", "HEAD").status == 200
    for target in "/metrics", "/api/v1/upstreams", "/gateway/api/health":
        for offered in None, "Bearer ", f"Bearer {TOKEN[:-1]}", f"Bearer {TOKEN * 2}", f"Basic {TOKEN}":
            refusal = guarded.admin(target, headers=[f"Authorization: {offered}"] * bool(offered))
            assert (refusal.status, refusal["WWW-Authenticate"]) == (401, 'Bearer realm="evenkeel"')
        assert guarded.admin(target, host="lb.test", headers=[f"Authorization: bearer {TOKEN}"]).status == 200
    assert guarded.admin("/api/v1/kill_switch", "PUT", '{"active": true}').status == 401
    assert guarded.admin("/ready").status == 200


def test_a_reload_takes_a_new_token_and_none_is_ever_shown(guarded):
    with open(guarded.admin_settings["token_file"], "w") as file:
        file.write("second-token")
    assert guarded.reload()

    assert guarded.admin("/metrics", headers=[f"Authorization: Bearer {TOKEN}"]).status == 401
    assert guarded.admin("/metrics", headers=["Authorization: Bearer second-token"]).status == 200
    shown = guarded.log + command(guarded, "check", "--print", "-c", guarded.config_file)[1]
    assert TOKEN not in shown and "second-token" not in shown


@pytest.mark.parametrize("contents, complaint", [(" \r\n", "is empty"), ("one\ntwo\n", "must hold one line")])
def test_a_bad_token_file_is_refused(guarded, contents, complaint):
    with open(guarded.admin_settings["token_file"], "w") as file:
        file.write(contents)

    assert not guarded.reload()

    assert complaint in guarded.log
    assert guarded.admin("/metrics").status == 401


def test_without_a_token_the_api_needs_a_literal_host_and_no_foreign_origin(lb):
    own = f"127.0.0.1:{lb.admin_port}"
    for host, origin, status in [
        (own, None, 200), ("[::1]", None, 200), ("LOCALHOST:1", None, 200), (own, f"http://{own}", 200),
        ("rebound.test", None, 403), ("localhost.rebound.test", None, 403),
        (own, "http://other.test", 403), (own, "http://127.0.0.1:1", 403), (own, "null", 403),
    ]:
        assert (
            lb.admin("/api/v1/upstreams", host=host, headers=[f"Origin: {origin}"] * bool(origin)).status
            == status
        )
    assert lb.admin("/metrics", host="lb.test").status == 200


def test_without_a_token_the_api_answers_loopback_only(origin, wrapped):
    setup = 'ip link set lo up && ip address add 192.0.2.1/32 dev lo && exec "$@"'
    lb = wrapped(
        ["unshare", "--map-root-user", "--net", "sh", "-c", setup, "sh"], [origin], admin={"listen": ":9901"}
    )
    inside = ["nsenter", f"--target={lb.process.pid}", "--user", "--net", "--preserve-credentials"]

    def status(url):
        return int(run(*inside, "curl", "-s", "--noproxy", "*", "-o", "/dev/null", "-w", "%{http_code}", url))

    assert status("192.0.2.1:9901/api/v1/upstreams") == 403
    assert status("192.0.2.1:9901/metrics") == status("127.0.0.1:9901/api/v1/upstreams") == 200
    assert b"reload succeeded" in run(*inside, lb.program, "reload", "-c", lb.config_file)


def test_a_reload_by_the_api_answers_with_its_result(fleet, balancer):
    old, new = fleet(2)
    lb = balancer([old])
    lb.backends, lb.server["workers"] = [new], 2
    lb.write_config()

    result = json.loads(lb.admin("/api/v1/reload", "POST").body)

    assert f"added backend app@{new.address}" in result["changes"] and "workers" in result["warnings"][0]
    assert lb.responders() == {new}

    lb.upstream.update(balance="best", colour="red")
    lb.write_config()
    refusal = lb.admin("/api/v1/reload", "POST")
    assert (refusal.status, len(json.loads(refusal.body)["errors"])) == (422, 2)
    assert lb.admin("/api/v1/reload")["Allow"] == "POST"


def test_the_reload_command_prints_the_result(guarded, origin):
    reload = ["reload", "-c", guarded.config_file]
    assert command(guarded, *reload) == (0, "reload succeeded: nothing changed\n")

    guarded.listeners.append({"listen": origin.address})
    guarded.write_config()
    status, output = command(guarded, *reload)
    assert status == 1 and "address already in use" in output

    guarded.upstream["colour"] = "red"
    guarded.write_config()
    status, output = command(guarded, *reload)
    assert status == 2 and 'unknown key "colour"' in output
    guarded.wait_for_log("reload failed", times=2)

    status, output = command(guarded, *reload, "--admin", f"127.0.0.1:{free_port()}")
    assert status == 1 and "evenkeel is not running" in output


def test_the_admin_listener_can_move_in_the_reload_that_it_was_asked_for(lb):
    old = f"127.0.0.1:{lb.admin_port}"
    lb.admin_port = free_port()
    lb.write_config()

    assert command(lb, "reload", "-c", lb.config_file, "--admin", old) == (
        0,
        "reload succeeded: changed [admin]\n",
    )
    assert lb.admin("/health").status == 200
