import random
from concurrent.futures import ThreadPoolExecutor

import pytest

TCP = {"protocol": "tcp"}


@pytest.fixture(params=["client first", "server first"])
def ends(request, origin, balancer):
    """The two ends of a relayed connection, in either order."""
    pair = balancer([origin], listener=TCP).connect(), origin.accept()
    return pair if request.param == "client first" else pair[::-1]


def test_a_half_close_leaves_the_other_direction_open(ends):
    first, second = ends

    first.send(b"question").half_close()
    assert second.read_to_end() == b"question"
    second.send(b"answer").close()

    assert first.read_to_end() == b"answer"


def test_a_reset_is_passed_on(ends):
    first, second = ends
    first.send(b"a")
    second.read(1)

    first.reset()

    with pytest.raises(ConnectionResetError):
        second.read_to_end()


def test_large_streams_cross_intact(ends):
    data = random.randbytes(16_000_001)

    with ThreadPoolExecutor(4) as pool:
        sent = [pool.submit(lambda end: end.send(data).half_close(), end) for end in ends]
        intact = list(pool.map(lambda end: end.read_to_end() == data, ends))

    assert intact == [True, True]
    assert not any(future.exception() for future in sent)


def test_a_refused_connection_moves_to_another_backend(fleet, balancer):
    dead, alive = fleet(2)
    dead.stop()

    assert balancer([dead, alive], listener=TCP).responders() == {alive}


def test_tcp_probes_remove_and_restore_a_backend(backend, balancer):
    app = backend()
    lb = balancer([app], listener=TCP, health_check={"interval": "50ms"})

    app.stop()
    lb.wait_until_down(app)
    assert lb.connect().is_closed()

    app.start()
    lb.wait_until_up(app)
    assert lb.ask().status == 200
    assert app.probes == []
