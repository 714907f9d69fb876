"""Certificates made by the openssl command."""

import contextlib
import itertools
import socket
import ssl
import subprocess
from dataclasses import dataclass

NEW_KEY = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
_numbers = itertools.count()


def openssl(*arguments, **options):
    return subprocess.run(["openssl", *arguments], check=True, capture_output=True, **options).stdout


def shown_by(port, name=None):
    """The certificate that a server presents, in DER, or None if the handshake fails."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    with contextlib.suppress(
        ssl.SSLError, ConnectionError
    ), socket.create_connection(("127.0.0.1", port)) as raw:
        with context.wrap_socket(raw, server_hostname=name) as client:
            return client.getpeercert(binary_form=True)


@dataclass
class Identity:
    cert: str
    key: str

    @property
    def der(self):
        return openssl("x509", "-in", self.cert, "-outform", "DER")

    def server(self, clients_of=None, newest=None):
        """A context for a backend, which notes the server names asked for in `names`."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.cert, self.key)
        context.names = []
        context.sni_callback = lambda _socket, name, _context: context.names.append(name)
        if newest:
            context.maximum_version = newest
        if clients_of:
            context.verify_mode = ssl.CERT_REQUIRED
            context.load_verify_locations(clients_of.cert)
        return context


class Authority(Identity):
    def __init__(self, directory):
        self.directory = directory
        super().__init__(*self._paths())
        openssl(
            "req",
            "-x509",
            *NEW_KEY,
            "-keyout",
            self.key,
            "-out",
            self.cert,
            "-subj",
            f"/CN=CA {next(_numbers)}",
        )

    def _paths(self):
        stem = self.directory / str(next(_numbers))
        return f"{stem}.crt", f"{stem}.key"

    def issue(self, names="IP:127.0.0.1", days=2, subject="leaf", rsa=False):
        return self._sign(
            Identity(*self._paths()),
            subject,
            f"subjectAltName={names}",
            days,
            ["-newkey", "rsa:2048", "-nodes"] if rsa else NEW_KEY,
        )

    def delegate(self):
        """An intermediate authority."""
        return self._sign(
            Authority(self.directory), "intermediate", "basicConstraints=critical,CA:TRUE", 2, NEW_KEY
        )

    def _sign(self, identity, subject, extension, days, new_key):
        request = openssl(
            "req", "-new", *new_key, "-keyout", identity.key, "-subj", f"/CN={subject}", "-addext", extension
        )
        openssl(
            "x509",
            "-req",
            "-CA",
            self.cert,
            "-CAkey",
            self.key,
            "-days",
            str(days),
            "-copy_extensions",
            "copy",
            "-out",
            identity.cert,
            input=request,
        )
        return identity
