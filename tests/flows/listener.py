"""A web server on loopback that stands in for a webhook, and for a feed that can be made to hang."""

import json
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "s3cret-path-of-the-hook"


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.posts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self._reply(self.server.status if self.path == f"/{SECRET}" else 404)

    def do_GET(self):
        self.server.pulls += 1
        self._reply(200, self.server.prices.encode())

    def _reply(self, status, body=b""):
        self.server.answering.wait()
        with suppress(ConnectionError):
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def listening():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.posts, server.pulls, server.status, server.prices = [], 0, 200, ""
        server.answering = threading.Event()
        server.answering.set()
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.webhook = f"{server.url}/{SECRET}"
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield server
        finally:
            server.answering.set()
            server.shutdown()
