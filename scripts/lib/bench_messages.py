"""The origin and the load for UDP and WebSocket messages.

usage: bench_messages.py origin PORT
       bench_messages.py udp|websocket PORT CLIENTS SECONDS
"""

import base64
import hashlib
import select
import socket
import sys
import time

from bench_clients import CLIENT_FRAME, MESSAGE, SERVER_FRAME, WEBSOCKET_KEY, open_websocket

ACCEPT = base64.b64encode(
    hashlib.sha1(f"{WEBSOCKET_KEY}258EAFA5-E914-47DA-95CA-C5AB0DC85B11".encode()).digest()
)
SWITCH = (
    b"HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
    b"Sec-WebSocket-Accept: " + ACCEPT + b"\r\n\r\n"
)


def answer(client: socket.socket) -> bool:
    """Returns whether the client is still there. Each head and frame is small enough to arrive whole."""
    try:
        if data := client.recv(4096):
            client.sendall(SWITCH if data.startswith(b"GET ") else SERVER_FRAME)
    except ConnectionError:
        return False
    return bool(data)


def serve(port: int) -> None:
    datagrams = socket.socket(type=socket.SOCK_DGRAM)
    datagrams.bind(("127.0.0.1", port))
    listener = socket.create_server(("127.0.0.1", port), backlog=4096)
    poller = select.epoll()
    poller.register(datagrams, select.EPOLLIN)
    poller.register(listener, select.EPOLLIN)
    clients: dict[int, socket.socket] = {}
    while True:
        for descriptor, _ in poller.poll():
            if descriptor == datagrams.fileno():
                datagrams.sendto(*datagrams.recvfrom(4096))
            elif descriptor == listener.fileno():
                client = listener.accept()[0]
                clients[client.fileno()] = client
                poller.register(client, select.EPOLLIN)
            elif not answer(clients[descriptor]):
                clients.pop(descriptor).close()


def load(is_udp: bool, port: int, count: int, seconds: int) -> int:
    """Each client has one message under way at a time. Returns the number that were answered."""
    message, reply = (MESSAGE, MESSAGE) if is_udp else (CLIENT_FRAME, SERVER_FRAME)
    poller = select.epoll()
    clients: dict[int, socket.socket] = {}
    for _ in range(count):
        client = socket.socket(type=socket.SOCK_DGRAM if is_udp else socket.SOCK_STREAM)
        client.connect(("127.0.0.1", port))
        if not is_udp:
            open_websocket(client)
        clients[client.fileno()] = client
        poller.register(client, select.EPOLLIN)
    for client in clients.values():
        client.send(message)
    answered, unanswered, deadline = 0, count, time.monotonic() + seconds
    while unanswered:
        if not (ready := poller.poll(10)):
            sys.exit("A message was lost.")
        goes_on = time.monotonic() < deadline
        for descriptor, _ in ready:
            if clients[descriptor].recv(4096) != reply:
                sys.exit("A reply was wrong.")
            if goes_on:
                clients[descriptor].send(message)
        answered += len(ready)
        unanswered -= 0 if goes_on else len(ready)
    return answered


if __name__ == "__main__":
    if sys.argv[1] == "origin":
        serve(int(sys.argv[2]))
    else:
        print(load(sys.argv[1] == "udp", *map(int, sys.argv[2:])))
