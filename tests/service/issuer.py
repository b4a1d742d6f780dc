"""An OpenID Connect provider on loopback, which signs in whoever comes as `subject`."""

import base64
import hashlib
import json
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode

import jwt
from cryptography.hazmat.primitives.asymmetric import rsa


class Issuer(ThreadingHTTPServer):
    subject, asked, kid = "ana", None, 0

    @property
    def url(self):
        return f"http://127.0.0.1:{self.server_port}"

    def rotate(self):
        self.key, self.kid = rsa.generate_private_key(65_537, 2_048), self.kid + 1

    def token(self, key=None, **claims):
        usual = {"iss": self.url, "aud": "sojourn", "sub": self.subject, "roles": ["writer"]}
        claims = usual | {"exp": time.time() + 600} | claims
        given = {name: own for name, own in claims.items() if own is not None}
        return jwt.encode(given, key or self.key, "RS256", {"kid": str(self.kid)})


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def answer(self, document, status=200, **headers):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(json.dumps(document).encode())

    def do_GET(self):
        issuer, (path, _, query) = self.server, self.path.partition("?")
        if path == "/keys":
            key = jwt.algorithms.RSAAlgorithm.to_jwk(issuer.key.public_key(), as_dict=True)
            self.answer({"keys": [key | {"kid": str(issuer.kid)}]})
        elif path == "/authorize":
            issuer.asked = asked = dict(parse_qsl(query))
            back = urlencode({"code": "granted", "state": asked["state"]})
            self.answer({}, 302, Location=f"{asked['redirect_uri']}?{back}")
        else:
            paths = {
                "jwks_uri": "keys",
                "authorization_endpoint": "authorize",
                "token_endpoint": "",
            }
            self.answer({"issuer": issuer.url} | {n: f"{issuer.url}/{p}" for n, p in paths.items()})

    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        asked, hashed = self.server.asked, hashlib.sha256(form["code_verifier"].encode()).digest()
        challenge = base64.urlsafe_b64encode(hashed).decode().rstrip("=")
        wanted = ("granted", asked["code_challenge"], asked["redirect_uri"])
        if (form["code"], challenge, form["redirect_uri"]) != wanted:
            return self.answer({"error": "invalid_grant"}, 400)
        self.answer({"id_token": self.server.token(aud=asked["client_id"], nonce=asked["nonce"])})


@contextmanager
def running_issuer():
    with Issuer(("127.0.0.1", 0), _Handler) as issuer:
        issuer.rotate()
        threading.Thread(target=issuer.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield issuer
        finally:
            issuer.shutdown()
