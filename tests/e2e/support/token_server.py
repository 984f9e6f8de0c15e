"""Stands in for an OIDC provider: it trades one client's secret for a signed token.

Prints its URL. The token endpoint is /token, and the signing key is at /keys.
"""

import base64
import json
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import jwt
from cryptography.hazmat.primitives.asymmetric import rsa

KEY = rsa.generate_private_key(public_exponent=65537, key_size=2048)
LOGIN = "Basic " + base64.b64encode(b"eligd:right-secret").decode()


class Handler(BaseHTTPRequestHandler):
    def answer(self, status, body):
        payload = json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(payload)))
        self.end_headers()
        self.wfile.write(payload)

    def do_GET(self):
        key = jwt.algorithms.RSAAlgorithm.to_jwk(KEY.public_key(), as_dict=True)
        self.answer(200, {"keys": [{**key, "kid": "only"}]})

    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        if self.headers["Authorization"] != LOGIN:
            self.answer(401, {"error": "invalid_client"})
            return
        now = int(time.time())
        claims = {"sub": "eligd", "iss": "tests", "aud": "kafka"}
        claims |= {"iat": now, "exp": now + 3600}
        token = jwt.encode(claims, KEY, "RS256", headers={"kid": "only"})
        self.answer(200, {"access_token": token, "token_type": "Bearer"})


server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
print(f"http://127.0.0.1:{server.server_port}", flush=True)
server.serve_forever()
