"""A name server that can misbehave in ways that dnsmasq cannot."""

import contextlib
import ipaddress
import socket
import struct
import threading

from .ports import free_port

A, AAAA, SRV = 1, 28, 33
FORMERR, SERVFAIL, NXDOMAIN, NOTIMP = 1, 2, 3, 4


def _encode(record):
    if isinstance(record, str):
        return ipaddress.ip_address(record).packed
    target, port = record
    labels = b"".join(bytes([len(label)]) + label.encode() for label in target.split("."))
    return struct.pack("!HHH", 0, 1, port) + labels + b"\0"


class NameServer:
    """`answer(name, type, has_edns)` gives addresses, (target, port) pairs, an error code, or None."""

    def __init__(self, answer, ttl=0, port=None, host="127.0.0.1"):
        self.answer, self.ttl, self.questions = answer, ttl, []
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind((host, port or free_port()))
        self.address = "%s:%d" % self._socket.getsockname()

    def __enter__(self):
        threading.Thread(target=self._serve, daemon=True).start()
        return self

    def __exit__(self, *_):
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()

    def _serve(self):
        with contextlib.suppress(OSError):
            while (received := self._socket.recvfrom(4096))[0]:
                if reply := self._reply_to(received[0]):
                    self._socket.sendto(reply, received[1])

    def _reply_to(self, query):
        labels, at = [], 12
        while query[at]:
            labels.append(query[at + 1:at + 1 + query[at]].decode().lower())
            at += query[at] + 1
        name, kind = ".".join(labels), int.from_bytes(query[at + 1:at + 3], "big")
        answer = self.answer(name, kind, query[11] > 0)
        self.questions.append((name, kind))
        if answer is None:
            return None
        code, records = (answer, []) if isinstance(answer, int) else (0, map(_encode, answer))
        records = [struct.pack("!HHHIH", 0xC00C, kind, 1, self.ttl, len(data)) + data for data in records]
        head = query[:2] + struct.pack("!5H", 0x8180 | code, 1, len(records), 0, 0)
        return head + query[12:at + 5] + b"".join(records)
