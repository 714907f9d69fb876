"""What the machine withholds: descriptors, and answers about names."""

from support.waiting import wait_until
from support.wire import request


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


def test_a_name_that_does_not_resolve_joins_when_it_does(backend, with_hosts):
    lb, hosts = with_hosts(
        "", [f"api-1:{backend().port}"], health_check={"path": "/healthz", "interval_secs": 15}
    )
    lb.wait_for_log("cannot resolve api-1")
    assert lb.ask().status == 502

    hosts.write_text("127.0.0.1 api-1\n")

    wait_until(lambda: lb.ask().status == 200, "the backend to join")
