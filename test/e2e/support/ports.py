import random
import socket
from pathlib import Path

_claims = []


def free_port():
    """A port outside the ephemeral range that no other test process will be given."""
    low, high = map(int, Path("/proc/sys/net/ipv4/ip_local_port_range").read_text().split())
    for _ in range(10000):
        port = random.randrange(10000, 65536)
        if low <= port <= high:
            continue
        # An abstract socket is a machine-wide lock that ends with its process.
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0evenkeel-test-port-{port}")
            for family, host in (socket.AF_INET, "127.0.0.1"), (socket.AF_INET6, "::1"):
                with socket.socket(family) as trial:
                    trial.bind((host, port))
        except OSError:
            claim.close()
            continue
        _claims.append(claim)
        return port
    raise RuntimeError("no free port outside the ephemeral range")


def is_listening(port):
    with socket.socket() as trial:
        return trial.connect_ex(("127.0.0.1", port)) == 0
