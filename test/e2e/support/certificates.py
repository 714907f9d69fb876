"""Certificates made by the openssl command."""

import contextlib
import itertools
import socket
import ssl
import subprocess
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

NEW_KEY = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
SIGNS = "keyUsage=critical,keyCertSign,digitalSignature"  # Python 3.13 trusts no authority without it.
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
            "-addext",
            SIGNS,
        )

    def _paths(self):
        stem = self.directory / str(next(_numbers))
        return f"{stem}.crt", f"{stem}.key"

    def issue(self, names="IP:127.0.0.1", days=2, subject="leaf", rsa=False):
        return self._sign(
            Identity(*self._paths()),
            subject,
            [f"subjectAltName={names}"],
            days,
            ["-newkey", "rsa:2048", "-nodes"] if rsa else NEW_KEY,
        )

    def delegate(self):
        """An intermediate authority."""
        extensions = ["basicConstraints=critical,CA:TRUE", SIGNS]
        return self._sign(Authority(self.directory), "intermediate", extensions, 2, NEW_KEY)

    def _backdate(self, identity, days):
        """Newer versions of openssl refuse to make a certificate that has expired."""
        valid = x509.load_pem_x509_certificate(Path(identity.cert).read_bytes())
        end = datetime.now(timezone.utc).replace(tzinfo=None) + timedelta(days=days)
        builder = x509.CertificateBuilder(
            valid.issuer, valid.subject, valid.public_key(), valid.serial_number,
            end - timedelta(days=2), end, list(valid.extensions),
        )
        key = serialization.load_pem_private_key(Path(self.key).read_bytes(), None)
        expired = builder.sign(key, hashes.SHA256())
        Path(identity.cert).write_bytes(expired.public_bytes(serialization.Encoding.PEM))

    def _sign(self, identity, subject, extensions, days, new_key):
        added = (word for extension in extensions for word in ("-addext", extension))
        request = openssl("req", "-new", *new_key, "-keyout", identity.key, "-subj", f"/CN={subject}", *added)
        openssl(
            "x509",
            "-req",
            "-CA",
            self.cert,
            "-CAkey",
            self.key,
            "-days",
            str(max(days, 1)),
            "-copy_extensions",
            "copy",
            "-out",
            identity.cert,
            input=request,
        )
        if days < 0:
            self._backdate(identity, days)
        return identity
