import pytest

from support.wire import request


@pytest.mark.parametrize("balance", ["round_robin", "least_conn"])
def test_idle_backends_get_equal_shares(fleet, balancer, balance):
    backends = fleet(3)
    client = balancer(backends, balance=balance).connect()

    for _ in range(30):
        client.ask()

    assert [len(backend.requests) for backend in backends] == [10, 10, 10]


def test_least_conn_avoids_a_busy_backend(fleet, balancer):
    a, b = fleet(2)
    lb = balancer([a, b], server={"workers": 2})
    lb.connect().send(request("POST", headers=["Content-Length: 1"]))
    lb.wait_for_metric("backend_in_flight", 1)
    idle = b if lb.metric("backend_in_flight", backend=a.address) else a
    client = lb.connect()

    assert {client.ask().body.decode() for _ in range(10)} == {idle.name}


def test_backends_by_ipv6_name_and_unix_socket(backend, balancer, new_directory):
    named = backend()
    named.address = f"localhost:{named.port}"
    backends = [named, backend(host="::1"), backend(unix_path=new_directory() / "app.sock")]

    assert balancer(backends).responders() == set(backends)


def test_a_retry_does_not_take_the_next_requests_turn(fleet, balancer):
    dead, alive = fleet(2)
    dead.stop()
    lb = balancer([dead, alive], balance="round_robin")

    assert {lb.ask().status for _ in range(6)} == {200}
    assert lb.metric("retries_total") == 3
