"""NATS: a cluster of servers, a bare client, and an operator's signed credentials."""

import base64
import binascii
import json
import struct

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from .ports import free_port
from .servers import Nats
from .wire import Wire


def nats_cluster(cleanup, new_directory):
    ports = [free_port() for _ in range(3)]
    routes = [f"nats://127.0.0.1:{port}" for port in ports]
    config = 'server_name: n{0}\ncluster {{ name: test, listen: "127.0.0.1:{0}", routes: {1} }}'
    return [cleanup.enter_context(Nats(new_directory(), config.format(port, routes))) for port in ports]


class NatsClient(Wire):
    def __init__(self, server):
        super().__init__(Wire.connect(server.port).socket)
        self.read_line()
        self.send(b'CONNECT {"verbose": false}\r\n')

    def publish(self, subject, value):
        self._tell(b"PUB %s %d\r\n%s" % (subject.encode(), len(value), value))

    def subscribe(self, subject):
        """Returns the subject and JSON of each message from now on."""
        self._tell(b"SUB %s 1" % subject.encode())
        lines = iter(self.read_line, None)
        return ((line.split()[1], json.loads(next(lines))) for line in lines if line.startswith("MSG "))

    def _tell(self, command):
        self.send(command + b"\r\nPING\r\n")
        while self.read_line() != "PONG":
            pass


def _nkey(prefix, key):
    return (
        base64.b32encode(prefix + key + struct.pack("<H", binascii.crc_hqx(prefix + key, 0)))
        .decode()
        .rstrip("=")
    )


class _Identity:
    def __init__(self, letter):
        kind, raw = (ord(letter) - ord("A")) << 3, serialization.Encoding.Raw
        self._key = Ed25519PrivateKey.generate()
        self.name = _nkey(
            bytes([kind]), self._key.public_key().public_bytes(raw, serialization.PublicFormat.Raw)
        )
        self.seed = _nkey(
            bytes([(ord("S") - ord("A")) << 3 | kind >> 5, (kind & 31) << 3]),
            self._key.private_bytes(raw, serialization.PrivateFormat.Raw, serialization.NoEncryption()),
        )

    def vouch_for(self, subject, **claims):
        def encode(data):
            return base64.urlsafe_b64encode(data).rstrip(b"=")
        parts = {"typ": "JWT", "alg": "ed25519-nkey"}, {
            "iss": self.name,
            "sub": subject.name,
            "iat": 1,
            "nats": {"version": 2, **claims},
        }
        signed = b".".join(encode(json.dumps(part).encode()) for part in parts)
        return (signed + b"." + encode(self._key.sign(signed))).decode()


class Creds:
    def __init__(self, directory):
        operator, system, account, user = map(_Identity, "OAAU")
        unlimited = dict.fromkeys(["subs", "data", "payload"], -1)
        storage = dict.fromkeys(["conn", "mem_storage", "disk_storage", "streams", "consumer"], -1)
        self.server_config = f"""
            operator: {operator.vouch_for(operator, type="operator")}
            system_account: {system.name}
            resolver: MEMORY
            resolver_preload {{
                {system.name}: {operator.vouch_for(system, type="account")}
                {account.name}: {operator.vouch_for(account, type="account", limits={**unlimited, **storage})}
            }}"""
        self.file = str(directory / "user.creds")
        with open(self.file, "w") as file:
            for title, text in ("NATS USER JWT", account.vouch_for(user, type="user", **unlimited)), (
                "USER NKEY SEED",
                user.seed,
            ):
                file.write(f"-----BEGIN {title}-----\n{text}\n------END {title}------\n\n")
