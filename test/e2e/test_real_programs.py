import asyncio
import random

import websockets

from support.ports import free_port
from support.servers import flawless_load, run
from support.waiting import wait_until


def test_curl_fetches_from_nginx(nginx, balancer):
    web = nginx()
    data = random.randbytes(5_000_000)
    (web.directory / "data").write_bytes(data)
    lb = balancer([web])

    fetched = run("curl", "-fsS", "--noproxy", "*", lb.url + "files/data", lb.url)

    is_intact = fetched == data + b"hello"
    assert is_intact
    assert lb.metric("connections_total") == 1


def test_a_websocket_works_through_nginx(nginx, balancer):
    port = free_port()
    lb = balancer([nginx(websocket_port=port)])

    async def echo(peer):
        async for message in peer:
            await peer.send(message)

    async def talk():
        async with websockets.serve(echo, "127.0.0.1", port):
            async with websockets.connect(f"ws://127.0.0.1:{lb.port}/ws") as peer:
                for message in "hello", random.randbytes(500_000):
                    await peer.send(message)
                    assert await peer.recv() == message

    asyncio.run(talk())


def test_redis_works_through_a_tcp_listener(redis, balancer):
    lb = balancer([redis], listener={"protocol": "tcp"})
    cli = ["redis-cli", "-h", "127.0.0.1", "-p", str(lb.port)]

    assert run(*cli, "set", "key", "value") == b"OK\n"
    assert run(*cli, "get", "key") == b"value\n"


def test_killing_a_backend_under_load_fails_no_request(nginx, balancer):
    victim, *others = [nginx() for _ in range(3)]
    lb = balancer([victim, *others], server={"workers": 2}, health_check={"interval": "100ms"},
                  passive={"eject_for": "1s"})

    def served():
        return lb.metric("backend_requests_total", backend=victim.address, code="2xx")

    with flawless_load(lb):
        victim.kill()
        lb.wait_until_down(victim)
        lb.wait_for_requests(500)
        before = served()
        victim.start()
        lb.wait_until_up(victim)
        wait_until(lambda: served() > before, "traffic to return")


def test_reloads_under_load_drop_nothing(nginx, balancer):
    a, b = nginx(), nginx()
    lb = balancer([a], server={"workers": 2}, health_check={"interval": "100ms"})

    with flawless_load(lb):
        for lb.backends in [[a, b], [b], [a]] * 3:
            assert lb.reload()
            lb.wait_for_requests(100)
        lb.config_file.write_text("broken")
        assert not lb.reload(write=False)
