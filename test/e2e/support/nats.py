"""NATS: a cluster of servers, a way into the bucket, and an operator's signed credentials."""

import base64
import binascii
import json
import struct

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from .ports import free_port
from .servers import Nats
from .waiting import wait_until
from .wire import Wire


def nats_cluster(cleanup, new_directory):
    ports = [free_port() for _ in range(3)]
    routes = [f"nats://127.0.0.1:{port}" for port in ports]
    config = 'server_name: n{0}\ncluster {{ name: test, listen: "127.0.0.1:{0}", routes: {1} }}'
    return [cleanup.enter_context(Nats(new_directory(), config.format(port, routes))) for port in ports]


class _Client(Wire):
    def __init__(self, server):
        super().__init__(Wire.connect(server.port).socket)
        self.read_line()
        self.send(b'CONNECT {"verbose": false}\r\n')

    def run(self, command):
        self.send(command + b"\r\nPING\r\n")
        while self.read_line() != "PONG":
            pass


class Bucket:
    """Writes to the nodes' bucket, and receives all that is written to it from now on."""

    PREFIX = "$KV.evenkeel_default."

    def __init__(self, cleanup, server):
        self._server = server
        self._writer, self._reader = (cleanup.enter_context(_Client(server)) for _ in range(2))
        self._reader.run(f"SUB {self.PREFIX}> 1".encode())

    def put(self, key, value):
        data = value if isinstance(value, bytes) else json.dumps(value).encode()
        self._writer.run(f"PUB {self.PREFIX}{key} {len(data)}\r\n".encode() + data)

    def delete(self):
        self._writer.send(b"SUB done 1\r\nPUB $JS.API.STREAM.DELETE.KV_evenkeel_default done 0\r\n\r\n")
        wait_until(lambda: '"success":true' in self._writer.read_line(), "the bucket to go")

    def stored(self, key):
        """Returns the key's revision, the header of the write that made it, and its value."""
        query = json.dumps({"last_by_subj": self.PREFIX + key})
        with _Client(self._server) as client:
            request = f"PUB $JS.API.STREAM.MSG.GET.KV_evenkeel_default reply {len(query)}"
            client.send(f"SUB reply 1\r\n{request}\r\n{query}\r\n".encode())
            wait_until(lambda: client.read_line().startswith("MSG"), "a reply")
            message = json.loads(client.read_line()).get("message", {})
        header, value = (base64.b64decode(message.get(part, "")).decode() for part in ("hdrs", "data"))
        return message.get("seq"), header, json.loads(value or "{}")

    def wait_for(self, kind, **fields):
        """Returns the key and the value of the next message that has these fields."""
        def next_if_it_matches():
            words = self._reader.read_line().split()
            if words[0] != "MSG":
                return None
            key, value = words[1].removeprefix(self.PREFIX), json.loads(self._reader.read_line())
            return key.startswith(f"{kind}.") and fields.items() <= value.items() and (key, value)

        return wait_until(next_if_it_matches, f"{kind} with {fields}")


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
