"""What the machine withholds: descriptors, and answers about names."""

import pytest

from support.balancer import Balancer
from support.waiting import wait_until
from support.wire import request


@pytest.fixture
def wrapped(evenkeel, cleanup, new_directory):
    """Starts a balancer through a command that ends by executing it."""
    def start(command, backends, **settings):
        lb = cleanup.enter_context(Balancer(
            command[0], new_directory(), backends, **settings,
            arguments=lambda lb: [*command[1:], evenkeel, "-c", lb.config_file]))
        lb.start()
        return lb
    return start


def test_few_descriptors_lower_the_limit_and_leave_health_answering(backend, wrapped):
    lb = wrapped(["prlimit", "--nofile=100"], [backend()], server={"max_connections": 1000})
    *earlier, last = [lb.connect() for _ in range(120)]
    last.send(request())
    lb.wait_for_log("must wait")

    assert "the limit of 100 descriptors allows only" in lb.log
    assert lb.admin("/health").status == 200
    for client in earlier:
        client.close()
    assert last.read_message().status == 200


def test_a_name_that_does_not_resolve_joins_when_it_does(backend, wrapped, tmp_path):
    hosts, nsswitch = tmp_path / "hosts", tmp_path / "nsswitch.conf"
    hosts.write_text("")
    nsswitch.write_text("hosts: files\n")
    mounts = f'mount --bind {hosts} /etc/hosts && mount --bind {nsswitch} /etc/nsswitch.conf && exec "$@"'
    lb = wrapped(["unshare", "--map-root-user", "--mount", "sh", "-c", mounts, "sh"],
                 [f"api-1:{backend().port}"], health_check={"path": "/healthz", "interval_secs": 15})
    lb.wait_for_log("cannot resolve api-1")
    assert lb.ask().status == 502

    hosts.write_text("127.0.0.1 api-1\n")

    wait_until(lambda: lb.ask().status == 200, "the backend to join")
