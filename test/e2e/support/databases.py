"""Debian's database servers, with a user for probes, and stand-ins that misbehave."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import threading
import tomllib
from pathlib import Path

import psycopg2
import pymysql

from .balancer import Balancer
from .ports import free_port
from .servers import Server
from .waiting import readable, wait_until

USER, PASSWORD = "evenkeel", "change-me"
TCP = {"protocol": "tcp"}
QUICK = {"interval": "50ms", "timeout": "10s"}


def example(name, upstream=0, **changes):
    """The keywords that give a balancer an upstream of conf/, with quick probes."""
    settings = tomllib.loads((Path(__file__).parents[3] / "conf" / name).read_text())["upstream"][upstream]
    del settings["name"], settings["backends"]
    return {**settings, "listener": TCP, "health_check": {**settings["health_check"], **QUICK, **changes}}


def probed(evenkeel, directory, address, **check):
    """What `evenkeel probe` says of one backend."""
    lb = Balancer(evenkeel, directory, [address], listener=TCP, health_check=check)
    lb.write_config()
    result = lb.command("probe")
    assert "Sanitizer" not in result.stderr
    return result.stdout + result.stderr


class Postgres(Server):
    def __init__(self, directory, primary=None, identity=None):
        super().__init__(directory)
        self._programs = sorted(Path("/usr/lib/postgresql").glob("*/bin"))[-1]
        self._data = directory / "data"
        # It refuses to run as root.
        self._account = {"user": "postgres", "group": "postgres"} if os.getuid() == 0 else {}
        self._own(directory)
        if primary:
            self._run("pg_basebackup", "-D", self._data, "-h", primary.directory, "-p", str(primary.port),
                      "-U", "postgres", "--write-recovery-conf", "--checkpoint=fast", "--no-sync")
        else:
            self._run("initdb", "-D", self._data, "-U", "postgres", "--auth-host=scram-sha-256",
                      "--auth-local=trust", "--no-sync", "--wal-segsize=1")
        self._is_new = not primary
        self._options = []
        if identity:
            for name, path in ("cert", identity.cert), ("key", identity.key):
                self._own(shutil.copy(path, directory / name))
                self._options += ["-c", f"ssl_{name}_file={directory / name}"]
            self._options += ["-c", "ssl=on"]

    def _own(self, path):
        if self._account:
            shutil.chown(path, "postgres")

    def _run(self, program, *arguments):
        subprocess.run([self._programs / program, *arguments], check=True, stdout=subprocess.DEVNULL,
                       cwd=self.directory, **self._account)

    def start(self):
        command = [self._programs / "postgres", "-D", self._data, "-p", str(self.port), "-k", self.directory,
                   "-h", "127.0.0.1,127.0.0.2", "-F", "-c", "wal_keep_size=64", *self._options]
        with open(self.directory / "server.txt", "ab") as log:
            self.process = subprocess.Popen(command, stderr=log, cwd=self.directory, **self._account)
        wait_until(lambda: self.log.count("ready to accept") > self.log.count("is shut down"), "PostgreSQL")
        if self._is_new:
            self._is_new = False
            self.sql(f"CREATE ROLE {USER} LOGIN PASSWORD '{PASSWORD}'; CREATE TABLE t (n int);"
                     f"GRANT ALL ON t TO {USER}")

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        self.process.wait()

    def kill(self):
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait()

    def follow(self, primary):
        """While it is stopped."""
        (self._data / "standby.signal").touch()
        with open(self._data / "postgresql.auto.conf", "a") as settings:
            where = f"host={primary.directory} port={primary.port} user=postgres"
            settings.write(f"primary_conninfo = '{where}'\n")

    @property
    def log(self):
        return (self.directory / "server.txt").read_text()

    def sql(self, text):
        return postgres_query(text, host=self.directory, port=self.port, user="postgres")


def postgres_connect(port, host="127.0.0.1", user=USER):
    connection = psycopg2.connect(host=host, port=port, user=user, password=PASSWORD, dbname="postgres")
    connection.autocommit = True
    return connection


def postgres_query(text, **where):
    with contextlib.closing(postgres_connect(**where)) as connection, connection.cursor() as cursor:
        cursor.execute(text)
        return cursor.fetchone()[0] if cursor.description else None


class Mariadb(Server):
    def __init__(self, directory, *options):
        super().__init__(directory)
        self._options = [
            "--no-defaults",
            f"--datadir={directory}/data",
            f"--tmpdir={directory}",
            "--innodb-log-file-size=4M",
            "--innodb-buffer-pool-size=8M",
            "--innodb-flush-log-at-trx-commit=0",
            "--skip-name-resolve",
            *(["--user=root"] if os.getuid() == 0 else []),
        ]
        subprocess.run(["mariadb-install-db", *self._options, "--auth-root-authentication-method=normal",
                        "--skip-test-db", "--debug-no-sync"], check=True, capture_output=True)
        self._options += [
            f"--port={self.port}",
            "--bind-address=127.0.0.1",
            f"--socket={directory}/socket",
            f"--log-error={directory}/server.txt",
            f"--server-id={self.port}",
            "--log-bin=changes",
            "--debug-no-sync",
            *options,
        ]

    def start(self):
        self.process = subprocess.Popen(["mariadbd", *self._options])
        parts = 1 + ("--wsrep-on" in self._options)  # Galera is ready by itself.
        wait_until(lambda: self.log.count("ready for connections") >= parts, "MariaDB", patience=60)
        self.sql(
            "SET sql_log_bin = 0",
            f"CREATE USER {USER} IDENTIFIED BY '{PASSWORD}'",
            f"GRANT SLAVE MONITOR ON *.* TO {USER}",
            "CREATE DATABASE shop",
            "CREATE TABLE shop.t (n int)",
            f"GRANT ALL ON shop.* TO {USER}",
        )

    def follow(self, primary):
        self.sql(
            "SET GLOBAL read_only = 1",
            f"CHANGE MASTER TO MASTER_HOST = '127.0.0.1', MASTER_USER = 'root',"
            f"MASTER_PORT = {primary.port}, MASTER_USE_GTID = current_pos",
            "START SLAVE",
        )

    @property
    def log(self):
        path = self.directory / "server.txt"
        return path.read_text() if path.exists() else ""

    def sql(self, *statements):
        with pymysql.connect(
            unix_socket=f"{self.directory}/socket", user="root", autocommit=True
        ) as connection:
            return mariadb_query(connection, *statements)


def mariadb_connect(port):
    return pymysql.connect(host="127.0.0.1", port=port, user=USER, password=PASSWORD, autocommit=True)


def mariadb_query(connection, *statements):
    """Returns the last column of the last statement's first row."""
    with connection.cursor() as cursor:
        for statement in statements:
            cursor.execute(statement)
        return (cursor.fetchone() or [None])[-1]


class Scripted:
    """Calls `serve` with each connection, which then stays open."""

    def __init__(self, serve):
        self.serve, self.connections, self.settings = serve, [], {}
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self._listener = socket.create_server(("127.0.0.1", self.port))
        self._acceptor = threading.Thread(target=self._accept_all, daemon=True)
        self._acceptor.start()

    def stop(self):
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self._listener.close()
        for connection in self.connections:
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            connection.close()

    def _accept_all(self):
        with contextlib.suppress(OSError):
            while True:
                self.connections.append(self._listener.accept()[0])
                threading.Thread(target=self._serve_one, args=[self.connections[-1]], daemon=True).start()

    def _serve_one(self, connection):
        with contextlib.suppress(OSError):
            self.serve(connection)


def relay_until(port, turns):
    """A `serve` that passes everything on, until the server has spoken that many times."""
    def serve(client):
        with socket.create_connection(("127.0.0.1", port)) as server:
            left = turns
            while left:
                ready = readable(client, server)[0]
                if not (data := ready.recv(65536)):
                    return
                (server if ready is client else client).sendall(data)
                left -= ready is server
    return serve


class FakeRedis(Scripted):
    """Answers INFO with `role`, or not at all if that is None, and anything else with its port."""

    def __init__(self, role, run_id=None):
        super().__init__(self._serve)
        self.role, self.run_id, self.clients = role, run_id or self.port, 0

    def _serve(self, connection):
        with connection:
            while data := connection.recv(1000):
                if b"INFO" not in data:
                    self.clients += 1
                    connection.sendall(b"%5d" % self.port)
                elif self.role:
                    info = f"#\r\nrun_id:{self.run_id}\r\nrole:{self.role}\r\nmaster_link_status:up\r\n"
                    connection.sendall(f"${len(info)}\r\n{info}\r\n".encode())


def session(lb):
    """A new client, and the port that it has reached."""
    client = lb.connect().socket
    client.sendall(b"who")
    try:
        return client, int(client.recv(5) or 0)
    except ConnectionResetError:
        return client, 0


def is_closed(client):
    try:
        return client.recv(1) == b""
    except ConnectionResetError:
        return True
