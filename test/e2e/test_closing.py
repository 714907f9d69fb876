"""How connections end: no byte is lost to a reset, and a peer that has gone does not hold its place."""

import fcntl
import itertools
import random
import socket
import ssl
import termios
from concurrent.futures import ThreadPoolExecutor

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA384
from cryptography.hazmat.primitives.kdf.hkdf import HKDFExpand

from support.backend import Backend
from support.balancer import Balancer
from support.http2 import Http2
from support.namespace import drop_packets, succeeds_in_a_namespace
from support.servers import run
from support.waiting import PATIENCE, wait_until
from support.wire import CHUNKED, Wire, chunk, request, response


def with_tls(ca, **listener):
    identity = ca.issue()
    return {"tls": {"cert": identity.cert, "key": identity.key}, **listener}


def tls_client(lb, ca):
    context = ssl.create_default_context(cafile=ca.cert)
    return Wire(context.wrap_socket(Wire.connect(lb.port).socket, server_hostname="127.0.0.1"))


@pytest.mark.parametrize("size", [20, 300_000])
def test_a_tls_client_that_writes_and_closes_at_once_loses_nothing(origin, balancer, ca, size):
    lb = balancer([origin], listener=with_tls(ca, protocol="tcp"))
    for _ in range(20):
        message = random.randbytes(size)
        tls_client(lb, ca).send(message).close()
        assert origin.accept().read_to_end() == message


def test_neither_does_one_that_posts_and_closes(origin, balancer, ca):
    lb = balancer([origin], listener=with_tls(ca), keepalive_timeout=0)
    for _ in range(20):
        tls_client(lb, ca).send(request("POST", body=b"event")).close()
        assert origin.accept().answer().body == b"event"


@pytest.mark.parametrize("is_tls", [False, True])
def test_what_a_client_sent_before_its_reset_is_delivered(origin, balancer, ca, is_tls):
    lb = balancer([origin], listener=with_tls(ca, protocol="tcp") if is_tls else {"protocol": "tcp"})
    client = tls_client(lb, ca) if is_tls else lb.connect()
    server = origin.accept()

    with lb.frozen("ek-worker-0"):
        client.send(bytes(40_000)).reset()
        server.send(b"unwanted")

    assert server.read(40_000) == bytes(40_000)
    with pytest.raises(ConnectionResetError):
        server.read(1)


def test_what_a_backend_sent_before_its_reset_reaches_a_slow_client(origin, balancer):
    lb = balancer([origin], listener={"protocol": "tcp"})
    slow = socket.socket()
    slow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    slow.connect(("127.0.0.1", lb.port))
    with Wire(slow) as client:
        server = origin.accept().send(bytes(40_000))
        lb.wait_for_metric("bytes_total", 40_000, direction="out")

        server.reset()

        assert lb.connect().is_silent() and client.read(40_000) == bytes(40_000) and client.is_closed()


def open_tunnel(lb, origin):
    upgrade = ["Connection: upgrade", "Upgrade: websocket"]
    client = lb.connect().send(request(headers=upgrade))
    server = origin.accept()
    server.answer(101, upgrade, body=None)
    client.read_head()
    return client, server


def wait_until_acknowledged(wire):
    wait_until(lambda: fcntl.ioctl(wire.socket, termios.TIOCOUTQ, bytes(4)) == bytes(4), "all to arrive")


@pytest.mark.parametrize("order", [1, -1], ids=["client", "backend"])
def test_what_either_end_of_a_tunnel_sent_before_its_reset_is_delivered(lb, origin, order):
    sender, receiver = open_tunnel(lb, origin)[::order]
    wait_until_acknowledged(sender.send(bytes(300_000)))

    sender.reset()

    assert lb.connect().is_silent() and receiver.read(300_000) == bytes(300_000)
    with pytest.raises(ConnectionResetError):
        receiver.read(1)


def test_a_backend_that_takes_nothing_does_not_hold_a_tunnel_whose_client_has_reset(lb, origin):
    client, _server = open_tunnel(lb, origin)
    client.send_until_blocked(100 << 20)

    client.reset()

    lb.wait_for_metric("backend_in_flight", 0)


def test_a_closing_alert_after_the_request_does_not_cut_the_response(origin, balancer, ca):
    lb, body = balancer([origin], listener=with_tls(ca)), random.randbytes(1 << 20)
    incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
    context = ssl.create_default_context(cafile=ca.cert)
    session = context.wrap_bio(incoming, outgoing, server_hostname="127.0.0.1")
    client = lb.connect()
    shake_hands(session, incoming, outgoing, client)
    session.write(request(headers=["Connection: close"]))
    client.send(outgoing.read())
    server = origin.accept()
    server.read_head()
    with pytest.raises(ssl.SSLWantReadError):
        session.unwrap()
    client.send(outgoing.read())

    with ThreadPoolExecutor() as pool:
        pool.submit(server.send, response(body=body))
        assert lb.connect().is_silent(0.5)
        received = client.read_to_end(or_reset=True)

    assert len(received) > len(body)


def shake_hands(session, incoming, outgoing, wire):
    """Leaves the last flight in `outgoing`."""
    while True:
        try:
            return session.do_handshake()
        except ssl.SSLWantReadError:
            wire.send(outgoing.read())
            incoming.write(wire.socket.recv(65536))


def test_a_request_waits_out_a_ticket_that_is_split_over_two_records(origin, balancer, ca, tmp_path):
    context = ca.issue().server()
    context.num_tickets, context.keylog_filename = 0, tmp_path / "keys"
    lb = balancer([origin], tls={"ca": ca.cert}, listener={"protocol": "tcp"})
    client, server = lb.connect(), origin.accept()
    incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
    session = context.wrap_bio(incoming, outgoing, server_side=True)
    shake_hands(session, incoming, outgoing, server)
    seal = record_sealer(context.keylog_filename, session.cipher()[0])
    body = (7200).to_bytes(4, "big") + bytes(4) + b"\1\0" + b"\0\x20" + bytes(32) + b"\0\0"
    ticket = b"\4" + len(body).to_bytes(3, "big") + body

    server.send(seal(ticket[:10]))
    assert client.is_silent()
    client.send(b"hello")
    assert server.is_silent()
    server.send(seal(ticket[10:]))

    incoming.write(server.socket.recv(65536))
    assert session.read() == b"hello"


def test_half_a_handshake_message_does_not_hold_a_connection(backend, balancer, ca, tmp_path):
    lb = balancer([backend()], listener=with_tls(ca, idle_timeout="1s"))
    context = ssl.create_default_context(cafile=ca.cert)
    context.keylog_filename = tmp_path / "keys"
    client = lb.connect()
    with context.wrap_socket(client.socket.dup(), server_hostname="127.0.0.1") as session:
        seal = record_sealer(context.keylog_filename, session.cipher()[0], "CLIENT")

    client.send(seal(request(), kind=b"\x17") + seal(b"\x18\0\0\1"))

    assert client.is_closed()


def record_sealer(key_log, cipher, side="SERVER"):
    """Makes that side's TLS 1.3 records that follow the handshake (RFC 8446, 5.2 and 7.3)."""
    assert cipher == "TLS_AES_256_GCM_SHA384"
    lines = map(str.split, key_log.read_text().splitlines())
    secret, = (bytes.fromhex(words[2]) for words in lines if words[0] == side + "_TRAFFIC_SECRET_0")

    def expand(label, size):
        info = size.to_bytes(2, "big") + bytes([len(label) + 6]) + b"tls13 " + label + b"\0"
        return HKDFExpand(SHA384(), size, info).derive(secret)

    numbers = itertools.count()

    def seal(fragment, kind=b"\x16"):
        head = b"\x17\3\3" + (len(fragment) + 17).to_bytes(2, "big")
        nonce = (int.from_bytes(expand(b"iv", 12), "big") ^ next(numbers)).to_bytes(12, "big")
        return head + AESGCM(expand(b"key", 32)).encrypt(nonce, fragment + kind, head)
    return seal


@pytest.mark.parametrize("is_tls", [False, True])
@pytest.mark.parametrize("has_head", [False, True])
def test_abort_on_close_ends_the_request_at_the_backend(origin, balancer, ca, is_tls, has_head):
    lb = balancer([origin], listener={"abort_on_close": True, **(with_tls(ca) if is_tls else {})})
    client = (tls_client(lb, ca) if is_tls else lb.connect()).send(request())
    server = origin.accept()
    server.read_head()
    if has_head:
        server.send(response(headers=[CHUNKED], body=None) + chunk(b"event"))
        assert client.read_head() and client.read_chunk()

    with client:
        socket.socket.shutdown(client.socket, socket.SHUT_WR)
        assert server.is_closed()

    assert lb.metric("backend_failures_total") == 0


def test_abort_on_close_leaves_pipelining_and_a_tunnels_half_close_alone(origin, balancer):
    lb = balancer([origin], listener={"abort_on_close": True})
    client = lb.connect().send(request())
    server = origin.accept()
    client.send(request(headers=["Connection: upgrade", "Upgrade: tcp"]))
    assert client.is_silent()
    server.answer()
    server.answer(101, ["Connection: upgrade", "Upgrade: tcp"], body=None)
    assert client.read_message().status == 200 and client.read_head().status == 101

    client.half_close()

    assert server.read_to_end() == b"" and server.send(b"bye") and client.read(3) == b"bye"


@pytest.mark.parametrize("protocol", ["http", "tcp"])
def test_a_client_that_has_reset_is_still_named_in_the_proxy_header(origin, balancer, protocol):
    lb = balancer([origin], send_proxy_protocol="v1", listener={"protocol": protocol})
    with lb.frozen("ek-worker-0"):
        client = lb.connect()
        port = client.socket.getsockname()[1]
        # The frames of other streams keep the reset unread until the backend has been dialled.
        Http2(client, is_client=True).get()
        client.send((b"\0\x40\0\xff\0\0\0\0\0" + bytes(16384)) * 3 * (protocol == "http"))
        client.reset()

    sent = origin.accept().read_to_end(or_reset=True)

    assert sent.startswith(f"PROXY TCP4 127.0.0.1 127.0.0.1 {port} {lb.port}\r\n".encode()) or (
        protocol == "http" and not sent
    )


def test_a_unix_socket_with_a_full_backlog_is_waited_for(balancer, new_directory, cleanup):
    path = str(new_directory() / "app.sock")
    listener = cleanup.enter_context(socket.create_server(path, family=socket.AF_UNIX, backlog=1))
    listener.settimeout(PATIENCE)
    lb = balancer([f"unix:{path}"], connect_timeout="1m", keepalive_timeout=0)
    clients = []
    for number in range(20):
        clients.append(lb.connect().send(request(target=f"/{number}")))
        lb.wait_for_metric("backend_in_flight", number + 1)
    clients.pop(10).reset()
    lb.wait_for_metric("backend_in_flight", 19)

    targets = [cleanup.enter_context(Wire(listener.accept()[0])).answer().target for _ in clients]

    assert targets == [f"/{number}" for number in range(20) if number != 10]
    assert {client.read_message().status for client in clients} == {200}
    assert lb.metric("backend_failures_total") == 0

    lb.upstream["connect_timeout"] = "100ms"
    assert lb.reload()
    queued = [lb.connect().send(request()) for _ in range(3)]
    assert queued[-1].read_message()["Proxy-Status"] == "evenkeel; error=connection_timeout"
    for client in queued:
        client.reset()


@pytest.mark.parametrize("setting, timers", [(None, 2), ("off", 0)])
def test_keepalive_is_on_by_default_on_both_sides(origin, balancer, setting, timers):
    keys = {"tcp_keepalive": setting} if setting else {}
    lb = balancer([origin], listener={"protocol": "tcp", **keys}, **keys)

    assert lb.connect() and origin.accept()

    sockets = run("ss", "-tno", f"sport = :{lb.port} or dport = :{origin.port}", text=True)
    assert sockets.count("timer:(keepalive") == timers


def lose_a_peer(program, directory, side, protocol, has_data):
    listener = {"protocol": protocol, "tcp_keepalive": "1s"}
    with Backend("app", manual=True) as app, Balancer(
        program, directory, [app], listener=listener, tcp_keepalive="1s"
    ) as lb:
        lb.start()
        client = lb.connect().send(request("POST", headers=[CHUNKED]))
        server = app.accept()
        server.read_head()
        server.send(response(headers=[CHUNKED], body=None))
        client.read_head()

        drop_packets(lb.port if side == "client" else app.port)

        survivor = server if side == "client" else client
        if has_data:
            survivor.send(chunk(b"anyone there?"))
        assert survivor.is_closed()
        lb.wait_for_metric("backend_in_flight", 0)
        lb.crash()  # The other connection's end cannot be delivered.


@pytest.mark.parametrize("side", ["client", "backend"])
@pytest.mark.parametrize("protocol", ["tcp", "http"])
@pytest.mark.parametrize("has_data", [False, True])
def test_a_peer_that_has_vanished_loses_its_place(evenkeel, new_directory, side, protocol, has_data):
    assert succeeds_in_a_namespace(lose_a_peer, evenkeel, new_directory(), side, protocol, has_data)


def test_a_reader_that_is_merely_slow_keeps_its_place(origin, balancer):
    lb = balancer([origin], listener={"protocol": "tcp", "tcp_keepalive": "1s"}, tcp_keepalive="1s")
    client, server = lb.connect(), origin.accept()
    up, down = client.send_until_blocked(1 << 30), server.send_until_blocked(1 << 30)

    assert lb.connect().is_silent(8)

    assert len(server.read(up)) == up and len(client.read(down)) == down
