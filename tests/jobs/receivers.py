"""Servers on loopback that stand in for a webhook, a mail server and a grid operator."""

import ipaddress
import json
import socket
import ssl
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from aiosmtpd.controller import Controller
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


@contextmanager
def http_server(tls=None):
    """Keeps what is posted and asked for; answers with `status` and `body`."""
    state = SimpleNamespace(posts=[], gets=[], requests=[], status=200, body=b"")

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            state.requests.append(SimpleNamespace(path=self.path, headers=self.headers, body=body))
            if state.status == 200 and "json" in self.headers["Content-Type"]:
                state.posts.append(json.loads(body))
            self.answer()

        def do_GET(self):
            state.gets.append(self.path)
            self.answer()

        def answer(self):
            self.send_response(state.status)
            self.send_header("Location", "/moved")
            self.send_header("Content-Length", str(len(state.body)))
            self.end_headers()
            self.wfile.write(state.body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        state.url = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        try:
            yield state
        finally:
            server.shutdown()


@contextmanager
def mail_server(**options):
    """Keeps each mail and its recipients, and refuses the addresses in `refused`."""
    state = SimpleNamespace(mails=[], recipients=[], refused=set())

    class Handler:
        async def handle_RCPT(self, server, session, envelope, address, rcpt_options):
            if address in state.refused:
                return "550 No such user"
            envelope.rcpt_tos.append(address)
            return "250 OK"

        async def handle_DATA(self, server, session, envelope):
            state.mails.append(message_from_bytes(envelope.content, policy=policy.default))
            state.recipients.append(envelope.rcpt_tos)
            return "250 OK"

    port = free_port()
    controller = Controller(Handler(), "127.0.0.1", port, server_hostname="localhost", **options)
    controller.start()
    state.url = f"smtp://127.0.0.1:{port}"
    try:
        yield state
    finally:
        controller.stop()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def certificate(folder):
    """Make a self-signed certificate for 127.0.0.1: its `path`, and a server's `context`."""
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=test")
    now, day = datetime.now(UTC), timedelta(days=1)
    address = x509.IPAddress(ipaddress.ip_address("127.0.0.1"))
    signed = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([address]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    path = folder / "certificate.pem"
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    path.write_bytes(signed.public_bytes(pem) + private)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(path)
    return SimpleNamespace(path=path, context=context)
