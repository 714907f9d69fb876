"""Fixtures. Whatever they start listens on loopback and is stopped when the test ends."""

import contextlib
import itertools
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service

from support import databases, servers
from support.backend import Backend
from support.balancer import Balancer
from support.certificates import Authority
from support.disk import Disk
from support.ports import free_port

# gRPC would start its threads again in each forked child, which could then not enter a user namespace.
os.environ["GRPC_ENABLE_FORK_SUPPORT"] = "0"


@pytest.fixture(scope="session")
def evenkeel():
    """The program under test."""
    return os.path.abspath(os.environ.get("EVENKEEL") or Path(__file__).parents[2] / "build" / "evenkeel")


@pytest.fixture
def cleanup():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def new_directory(cleanup):
    """Makes directories whose paths are short enough for a Unix socket."""
    return lambda: Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="ek-")))


@pytest.fixture
def backend(cleanup):
    """Starts a scripted backend."""
    numbers = itertools.count()
    return lambda **options: cleanup.enter_context(Backend(f"backend-{next(numbers)}", **options))


@pytest.fixture
def fleet(backend):
    return lambda count, **options: [backend(**options) for _ in range(count)]


@pytest.fixture
def balancer(evenkeel, cleanup, new_directory):
    """Starts a balancer. The test fails unless it also exits cleanly."""
    def start(backends, **settings):
        lb = cleanup.enter_context(Balancer(evenkeel, new_directory(), backends, **settings))
        lb.start()
        return lb
    return start


@pytest.fixture
def wrapped(evenkeel, cleanup, new_directory):
    """Starts a balancer through a command that ends by executing it."""
    def start(command, backends, **settings):
        lb = cleanup.enter_context(Balancer(evenkeel, new_directory(), backends, wrapper=command, **settings))
        lb.start()
        return lb
    return start


@pytest.fixture
def with_hosts(wrapped, new_directory):
    """Starts a balancer that knows no names but those in a hosts file of its own, and returns both."""
    def start(text, backends, **settings):
        hosts = new_directory() / "hosts"
        hosts.write_text(text)
        mounts = f'mount --bind {hosts} /etc/hosts && exec "$@"'
        return (
            wrapped(
                ["unshare", "--map-root-user", "--mount", "sh", "-c", mounts, "sh"], backends, **settings
            ),
            hosts,
        )
    return start


@pytest.fixture
def on_small_disk(evenkeel, cleanup, new_directory):
    """Starts a balancer in whose folder "disk" is a file system of 1 MiB, and returns both."""
    def start(backends, **settings):
        directory = new_directory()
        (directory / "disk").mkdir()
        mounts = f'mount -t tmpfs -o size=1m none {directory}/disk && exec "$@"'
        wrapper = ["unshare", "--map-root-user", "--mount", "sh", "-c", mounts, "sh"]
        lb = cleanup.enter_context(Balancer(evenkeel, directory, backends, wrapper=wrapper, **settings))
        lb.start()
        return lb, Disk(Path(f"/proc/{lb.process.pid}/root{directory}/disk"))
    return start


@pytest.fixture
def lb(balancer, origin):
    """A balancer with default settings in front of `origin`."""
    return balancer([origin])


@pytest.fixture
def origin(backend):
    """A backend whose part the test plays itself."""
    return backend(manual=True)


@pytest.fixture
def nginx(cleanup, new_directory):
    return lambda **options: cleanup.enter_context(servers.Nginx(new_directory(), **options))


@pytest.fixture
def redis(cleanup, new_directory):
    return cleanup.enter_context(servers.Redis(new_directory()))


@pytest.fixture
def ca(new_directory):
    return Authority(new_directory())


@pytest.fixture
def scripted(cleanup):
    return lambda serve: cleanup.enter_context(databases.Scripted(serve))


@pytest.fixture
def probe(evenkeel, new_directory):
    """Probes a backend once, and returns what is printed."""
    return lambda backend, **check: databases.probed(evenkeel, new_directory(), backend, **check)


@pytest.fixture(scope="module")
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in [
        "headless",
        "disable-gpu",
        "disable-quic",
        "no-first-run",
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
        "disable-dev-shm-usage",
        "no-proxy-server",
        "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        *["no-sandbox"] * (os.geteuid() == 0),
    ]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(
        service=Service(shutil.which("chromedriver"), port=free_port()), options=options
    ) as browser:
        yield browser
