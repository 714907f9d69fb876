"""Many reloads and upgrades under load, with long streams open."""

import contextlib
import os
import random

import pytest
from websockets.client import ClientConnection
from websockets.server import ServerConnection
from websockets.uri import parse_uri

from support.ports import free_port
from support.servers import flawless_load
from support.waiting import PATIENCE, wait_until
from support.wire import request, response


class Streams:
    """A download, a WebSocket and a TCP stream, of which the test plays both ends."""

    def __init__(self, lb, origin, http_port, tcp_port):
        self.download, self.source = lb.connect(http_port).send(request()), origin.accept()
        self.source.read_head()
        self.source.send(response(headers=[f"Content-Length: {1 << 40}"], body=None))
        self.download.read_head()
        self.tcp = lb.connect(tcp_port), origin.accept()

        client, server = ClientConnection(parse_uri("ws://site.test/")), ServerConnection()
        client.send_request(client.connect())
        near = lb.connect(http_port).send(b"".join(client.data_to_send()))
        far = origin.accept()
        server.send_response(server.accept(self._next_event(server, far)))
        far.send(b"".join(server.data_to_send()))
        self._next_event(client, near)
        self.websocket = (client, near), (server, far)

    @staticmethod
    def _next_event(peer, wire):
        while not (events := peer.events_received()):
            peer.receive_data(wire.read(1))
        return events[0]

    def check(self):
        data = random.randbytes(30000)
        for sender, receiver in (self.source, self.download), self.tcp, self.tcp[::-1]:
            sender.send(data)
            assert receiver.read(len(data)) == data
        for (sender, out), receiver in self.websocket, self.websocket[::-1]:
            sender.send_binary(data[:20])
            out.send(b"".join(sender.data_to_send()))
            assert self._next_event(*receiver).data == data[:20]

    def clients(self):
        return self.download, self.tcp[0], self.websocket[0][1]


@pytest.fixture
def scene(nginx, backend, origin, balancer):
    """Two sound backends and one that is down, and other listeners that lead to `origin`."""
    a, b, down = nginx(), nginx(), backend()
    down.answer_probes(503)
    lb = balancer(
        [a, down], server={"workers": 2, "drain_timeout": "10m"}, health_check={"interval": "100ms"}
    )
    ports = free_port(), free_port()
    lb.listeners += [{"listen": f"127.0.0.1:{port}", "protocol": protocol, "upstream": "streams"}
                     for port, protocol in zip(ports, ("http", "tcp"))]
    lb.other_upstreams = [{"name": "streams", "backends": [origin.address]}]
    assert lb.reload()
    lb.wait_until_down(down)
    yield lb, [[a, b, down], [b, down], [down, a]], lambda: Streams(lb, origin, *ports)
    assert down.requests == []


@contextlib.contextmanager
def both_loads(lb):
    with flawless_load(lb, connections=8), flawless_load(lb, connections=4, keep_alive=False):
        yield


def descriptors(lb):
    """Without pipes, of which a pool is kept for a while."""
    folder = f"/proc/{lb.process.pid}/fd"
    targets = []
    for fd in os.listdir(folder):
        with contextlib.suppress(FileNotFoundError):
            targets.append(os.readlink(f"{folder}/{fd}"))
    return len([target for target in targets if not target.startswith("pipe:")])


def test_200_reloads_and_5_upgrades_lose_nothing(scene):
    lb, backend_sets, open_streams = scene
    at_rest = min(descriptors(lb) for _ in range(20))
    streams, predecessors = open_streams(), []

    with both_loads(lb):
        for round_number in range(200):
            lb.backends = backend_sets[round_number % 3]
            assert lb.reload()
            streams.check()
            if round_number % 40 == 20:
                predecessors.append(lb.process)
                assert lb.upgrade()

    first, *later = predecessors
    streams.check()
    assert first.poll() is None
    for client in streams.clients():
        client.reset()
    assert [process.wait(PATIENCE) for process in (first, *later)] == [0] * 5
    wait_until(lambda: descriptors(lb) <= at_rest, "descriptors to be as before")


@pytest.mark.optimised_only
def test_reloads_leave_no_memory_behind(scene):
    lb, backend_sets, _ = scene

    def resident_after(reloads):
        for round_number in range(reloads):
            lb.backends = backend_sets[round_number % 3]
            assert lb.reload()
        return lb.resident_bytes()

    with both_loads(lb):
        # The log's queue is a ring of 4,096 lines, which grows as it is first filled.
        warm = resident_after(100)
        assert resident_after(200) - warm < 1 << 20


@pytest.mark.parametrize("change", ["upgrade", "removal"])
def test_long_streams_are_cut_by_drain_timeout(scene, change):
    lb, _, open_streams = scene
    lb.server["drain_timeout"] = "300ms"
    assert lb.reload()
    streams = open_streams()

    if change == "upgrade":
        assert lb.upgrade()
    else:
        lb.other_upstreams[0]["backends"] = [f"127.0.0.1:{free_port()}"]
        assert lb.reload()

    assert all(client.is_closed() for client in streams.clients())
