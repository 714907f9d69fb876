"""What a supervisor or a package script learns of reloads and upgrades, and what old processes do."""

import os
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from support.databases import QUICK, FakeRedis, is_closed, session
from support.waiting import PATIENCE, wait_until

TCP = {"protocol": "tcp"}
LONG_DRAIN = {"drain_timeout": "100ms", "upgrade_drain_timeout": "1h"}


def ask(lb, command):
    return lb.command(command, "--pid", str(lb.process.pid))


def echoes(client, server):
    client.send(b"?")
    return server.read(1) == b"?"


def test_a_reload_by_pid_tells_how_it_went_without_the_admin_listener(origin, balancer):
    lb = balancer([origin], admin={"listen": "off"})
    lb.server["workers"] = 2
    lb.write_config()
    result = ask(lb, "reload")
    assert (result.returncode, result.stdout) == (0, "reload succeeded: changed [server]\n")
    assert result.stderr.startswith("warning: [server] workers takes effect")

    lb.listeners.append({"listen": "192.0.2.1:80"})
    lb.write_config()
    result = ask(lb, "reload")
    assert result.returncode == 1 and "cannot listen on 192.0.2.1:80" in result.stderr

    lb.config_file.write_text("broken")
    assert ask(lb, "reload").returncode == 2


def test_an_upgrade_by_pid_tells_how_it_went(origin, balancer):
    lb, results = balancer([origin], admin={"listen": "off"}), []
    lb.upstream["colour"] = "red"
    assert not lb.upgrade(ask=lambda: results.append(ask(lb, "upgrade")))
    del lb.upstream["colour"]
    assert lb.upgrade(ask=lambda: results.append(ask(lb, "upgrade")))

    failure, success = results
    assert failure.returncode == 1 and "colour" in failure.stderr
    assert (success.returncode, success.stdout) == (
        0, f"upgrade succeeded: pid={lb.process.pid} has taken over\n"
    )


def test_another_program_is_neither_believed_nor_signalled(lb, cleanup):
    other = cleanup.enter_context(subprocess.Popen(["cat"], stdin=subprocess.PIPE))
    squatter = cleanup.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
    squatter.bind(f"\0evenkeel-{other.pid}")
    squatter.listen()

    assert lb.command("reload", "--pid", str(other.pid)).returncode == 3 and other.poll() is None


def test_a_containers_first_process_refuses_to_upgrade(evenkeel, lb):
    lb.stop()
    namespace = ["unshare", "--map-root-user", "--pid", "--fork", "--kill-child"]
    log = lb.directory / "container.txt"
    with open(log, "wb") as output, subprocess.Popen(
        [*namespace, evenkeel, "-c", lb.config_file], stderr=output
    ) as runtime:
        try:
            wait_until(lambda: "is ready: pid=1 " in log.read_text(), "the start")
            os.kill(int(Path(f"/proc/{runtime.pid}/task/{runtime.pid}/children").read_text()), signal.SIGUSR2)

            wait_until(
                lambda: "not upgrading: this is the container's first" in log.read_text(), "the refusal"
            )
            assert lb.command("health").stdout == "healthy\n"
        finally:
            runtime.kill()
    wait_until(lambda: lb.command("health").returncode == 1, "the end")


def test_lines_for_the_journal_have_their_priority(origin, wrapped):
    setup = 'export JOURNAL_STREAM=$(stat -Lc %d:%i /proc/$$/fd/2); exec "$@"'
    lb = wrapped(["sh", "-c", setup, "sh"], [origin])
    lb.upstream |= {"colour": "red", "shape": "round"}
    assert not lb.reload()
    lb.wait_for_log("shape")

    assert {line[:3] for line in lb.log.splitlines() if " info " in line} == {"<6>"}
    assert {line[:3] for line in lb.log.splitlines() if "colour" in line or "shape" in line} == {"<3>"}


@pytest.fixture
def held(origin, balancer):
    """A balancer, and both ends of a session through it."""
    lb = balancer([origin], listener=TCP, server=LONG_DRAIN)
    return lb, lb.connect(), origin.accept()


def test_a_session_outlasts_drain_timeout_and_its_process_is_shown(held):
    lb, client, server = held
    old = lb.process
    assert lb.upgrade()

    assert client.is_silent(1) and echoes(client, server)
    assert f"The old process {old.pid} has been draining" in lb.command("status").stdout
    client.close()
    server.close()
    old.wait(PATIENCE)
    assert lb.old_pids() == []


def test_a_stop_gives_an_old_process_only_drain_timeout(held):
    lb, old = held[0], held[0].process
    assert lb.upgrade()

    old.terminate()

    assert old.wait(PATIENCE) == 0


def test_past_eight_old_processes_the_oldest_ends(held, origin):
    lb, pids, servers = held[0], [], []
    for _ in range(9):
        pids.append(lb.process.pid)
        assert lb.upgrade()
        lb.connect()
        servers.append(origin.accept())

    assert held[1].read_to_end(or_reset=True) == b"" and lb.old_pids() == pids[1:]
    lb.close_clients()
    for server in servers:
        server.close()


def test_an_old_process_fails_with_its_successor_but_not_with_one_that_has_handed_over(held, origin):
    lb, client, server = held
    first = lb.process
    assert lb.upgrade()
    second, _, second_server = lb.process, lb.connect(), origin.accept()
    assert lb.upgrade()

    lb.process.kill()
    lb.wait_for_log("nothing accepts clients now, since the new process was ended by SIGKILL")
    second.kill()
    wait_until(lambda: not os.path.exists(f"/proc/{second.pid}"), "the second process to be reaped")
    assert echoes(client, server)
    for end in client, server, second_server:
        end.close()

    assert first.wait(PATIENCE) == 0


def test_an_old_process_goes_on_probing_and_obeys_close_on_down(backend, balancer):
    app, probed = backend(manual=True), backend()
    lb = balancer([app], listener=TCP, server=LONG_DRAIN, close_on_down=True,
                  health_check={"type": "tcp", "interval": "50ms", "port": int(probed.address.split(":")[1])})
    client, _ = lb.connect(), app.accept()
    assert lb.upgrade()

    probed.stop()

    assert client.read_to_end(or_reset=True) == b""


def test_an_old_process_cuts_off_a_primary_that_is_demoted(cleanup, balancer):
    primary = cleanup.enter_context(FakeRedis("master"))
    probes = {"type": "redis", "role": "primary", **QUICK}
    lb = balancer([primary], listener=TCP, server=LONG_DRAIN, health_check=probes)
    client, _ = session(lb)
    assert lb.upgrade()

    primary.role = "slave"

    assert is_closed(client)


def test_an_old_process_obeys_failback(cleanup, balancer):
    preferred, stand_in = backends = [cleanup.enter_context(FakeRedis("master")) for _ in range(2)]
    probes = {"type": "redis", **QUICK}
    lb = balancer(
        backends, listener=TCP, server=LONG_DRAIN, balance="first", failback="all", health_check=probes
    )
    preferred.stop()
    lb.wait_until_down(preferred)
    client, port = session(lb)
    assert port == stand_in.port and lb.upgrade()

    preferred.start()

    assert is_closed(client)
