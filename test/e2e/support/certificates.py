"""Certificates made by the openssl command."""

import itertools
import ssl
import subprocess
from dataclasses import dataclass

NEW_KEY = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
_numbers = itertools.count()


def openssl(*arguments, **options):
    return subprocess.run(["openssl", *arguments], check=True, capture_output=True, **options).stdout


@dataclass
class Identity:
    cert: str
    key: str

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

    def issue(self, names="IP:127.0.0.1", days=2, subject="leaf"):
        leaf = Identity(*self._paths())
        request = openssl(
            "req",
            "-new",
            *NEW_KEY,
            "-keyout",
            leaf.key,
            "-subj",
            f"/CN={subject}",
            "-addext",
            f"subjectAltName={names}",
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
            leaf.cert,
            input=request,
        )
        return leaf
