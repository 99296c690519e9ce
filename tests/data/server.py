"""A web server on the loopback interface, for the download tests."""

import threading
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, HTTPServer


@dataclass
class Site:
    """What the server does, and what it was asked.

    Attributes:
        files: From a name to its bytes, to a status, or to None for hanging up without a word.
        cut: From a name to the bytes after which each response is broken off.
        headers: From a file's bytes to further headers, such as its version.
        after: Called after each response is decided.
        starts: Where each response began in its file.
    """

    files: dict
    url: str = ""
    cut: dict = field(default_factory=dict)
    ranges: bool = False
    headers: Callable = lambda body: {}
    after: Callable = lambda: None
    requests: list = field(default_factory=list)
    starts: list = field(default_factory=list)
    agents: list = field(default_factory=list)


@contextmanager
def serve(files):
    site = Site(files)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.rpartition("/")[2]
            site.requests.append(name)
            site.agents.append(self.headers["User-Agent"])
            body, cut = site.files.get(name, 404), site.cut.get(name)
            site.after()
            if not isinstance(body, bytes):
                if body is not None:
                    self.send_error(body)
                return
            start = int(self.headers.get("Range", "bytes=0-")[6:-1]) if site.ranges else 0
            if start and start >= len(body):
                self.send_error(416)
                return
            site.starts.append(start)
            self.send_response(206 if start else 200)
            if start:
                self.send_header("Content-Range", f"bytes {start}-{len(body) - 1}/{len(body)}")
            for key, value in {"Content-Length": len(body) - start, **site.headers(body)}.items():
                if value is not None:
                    self.send_header(key, value)
            self.end_headers()
            self.wfile.write(body[start:][:cut])

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        site.url = f"http://127.0.0.1:{server.server_port}"
        thread = threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.01})
        thread.start()
        try:
            yield site
        finally:
            server.shutdown()
            thread.join()
