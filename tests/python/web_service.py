"""A service to probe: HTTP on 8080, HTTPS for clients with a certificate on 8443, and a WebSocket on 8765."""

import gzip
import json
import pathlib
import ssl
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import graphql
from websockets.sync.server import serve

SCHEMA = graphql.build_schema("type Query { greet(name: String!): String }")
PAGES = pathlib.Path(__file__).parent.parent / "src/packs/pages"
asked = {}


class Handler(BaseHTTPRequestHandler):
    def answer(self, status, body=b"", length=None, **headers):
        self.send_response(status)
        for name, value in {"content-length": length or len(body), **headers}.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        self.wfile.write(body)

    def file(self, query):
        """The file `served`. With `cut`, the first answer breaks off.

        `bare` names no version, `deaf` heeds none, and `short` gives only the start of a range.
        """
        content, start = pathlib.Path("served").read_bytes(), 0
        tag = f'"{hash(content)}"'
        if "range" in self.headers and ("deaf" in query or self.headers.get("if-range", tag) == tag):
            start = int(self.headers["range"][6:-1])
        print("from", start)
        rest = content[start : start + 100] if start and "short" in query else content[start:]
        sent = rest[:1000] if "cut" in query and asked[self.path] == 1 else rest
        span = f"bytes {start}-{start + len(rest) - 1}/{len(content)}"
        self.answer(
            206 if start else 200, sent, len(rest), etag=f"W/{tag}" if "bare" in query else tag, content_range=span
        )

    def do_GET(self):
        url = urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        body = self.rfile.read(int(self.headers.get("content-length", 0))).decode()
        asked[self.path] = asked.get(self.path, 0) + 1
        time.sleep(float(query.get("sleep", 0)))
        if "to" in query:
            self.answer(int(query.get("status", 302)), location=query["to"], set_cookie="visit=1; Path=/")
        elif url.path == "/file":
            self.file(query)
        elif url.path == "/endless":
            self.send_response(200)
            self.end_headers()
            while True:
                self.wfile.write(bytes(1000))
                time.sleep(0.01)
        elif url.path == "/bomb":
            self.answer(200, gzip.compress(bytes(20 << 20)), content_encoding="gzip")
        elif url.path == "/met":
            self.answer(200, b"yes" if f"/{url.query}" in asked else b"no")
        elif url.path == "/latin":
            self.answer(200, b"caf\xe9", content_type="text/plain; charset=ISO-8859-1")
        elif url.path == "/events":
            events = b": hello\r\n\r\nevent: tick\r\nid: 1\r\ndata: a\r\ndata:  b\r\n\r\ndata: c\n\ndata: d\n\n"
            self.answer(200, events, content_type="text/event-stream")
        elif url.path == "/graphql":
            sent, root = json.loads(body), {"greet": lambda _, name: f"Hello, {name}"}
            result = graphql.graphql_sync(SCHEMA, sent["query"], root, variable_values=sent.get("variables"))
            self.answer(200, json.dumps(result.formatted).encode())
        elif url.path.endswith(".html"):
            self.answer(200, (PAGES / url.path[1:]).read_bytes(), content_type="text/html; charset=utf-8")
        else:
            headers = {name.lower(): value for name, value in self.headers.items()}
            echo = {"method": self.command, "path": self.path, "headers": headers, "body": body}
            print(json.dumps(echo))
            echo["times"] = asked[self.path]
            self.answer(int(query.get("status", 200)), json.dumps(echo).encode(), content_type="application/json")

    do_POST = do_PUT = do_DELETE = do_GET


def shout(socket):
    for message in socket:
        socket.send(message.upper() + socket.request.headers.get("x-mark", ""))


context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile="ca.pem")
context.load_cert_chain("server.pem", "server.key")
context.verify_mode = ssl.CERT_REQUIRED
secure = ThreadingHTTPServer(("", 8443), Handler)
secure.socket = context.wrap_socket(secure.socket, server_side=True)
for server in secure, serve(shout, "", 8765, ssl=context):
    threading.Thread(target=server.serve_forever, daemon=True).start()
ThreadingHTTPServer(("", 8080), Handler).serve_forever()
