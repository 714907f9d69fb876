"""The demo does what its printed guide says."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import urlsplit

import pytest

DEMO = Path(__file__).resolve().parents[2] / "scripts/lib/demo.py"


@pytest.fixture
def demo(tmp_path):
    """The demo's process, and a function that waits for a pattern in its output and gives group 1."""
    log = tmp_path / "output.txt"
    with log.open("w") as output:
        process = subprocess.Popen(
            [sys.executable, DEMO, os.environ["EVENKEEL"]], stdout=output, stderr=subprocess.STDOUT
        )

    def printed(pattern):
        deadline = time.monotonic() + 30
        while not (match := re.search(pattern, log.read_text())):
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.05)
        return match[1]

    yield process, printed
    process.terminate()
    process.wait(20)
    assert not re.search("Sanitizer|runtime error|Traceback", log.read_text()), log.read_text()


def curl(command):
    return subprocess.check_output([*command.split(), "-fsS", "--noproxy", "*"], text=True, timeout=10)


def test_a_broken_backend_leaves_and_returns(demo):
    _, printed = demo
    visit = printed(r"take turns: +(curl .*)\n")

    def answering():
        return {int(curl(visit).split()[-1]) for _ in range(30)}

    assert answering() == {1, 2, 3}
    breaking = printed(r"Break backend 2: +(curl .*)\n")
    backend = re.escape(urlsplit(breaking.split()[-1]).netloc)
    curl(breaking)
    printed(rf"backend={backend} (removed)")
    assert answering() == {1, 3}
    curl(printed(r"Mend it: +(curl .*)\n"))
    printed(rf"backend={backend} (restored)")
    assert answering() == {1, 2, 3}
    assert "evenkeel_backend_healthy" in curl(printed(r"metrics: +(curl .*)\n"))
    assert "<title>Evenkeel" in curl("curl " + printed(r"Watch it: +(.*)\n"))
    assert subprocess.check_output(printed(r"who is out: +(.*)\n").split(), text=True).count("demo@") == 3


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM], ids=lambda stop: stop.name)
def test_a_signal_cleans_up(demo, stop):
    process, printed = demo
    config = Path(printed(r"as set in (.*)\n"))
    port = int(printed(r"take turns: +curl http://127.0.0.1:(\d+)/"))
    assert config.exists()
    process.send_signal(stop)
    assert process.wait(20) == 0
    assert not config.parent.exists()
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port)).close()
