"""A proxy on 3128 that plays Dropbox, by the rules of its HTTP reference."""

import json
import ssl
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
context.load_cert_chain("server.pem", "server.key")
files = {}
unused_tokens = set()
busy_answers = [429, 503]


def describe(path):
    times = dict.fromkeys(["client_modified", "server_modified"], "2020-01-01T00:00:00Z")
    return {".tag": "file", "name": path.split("/")[-1], "path_display": path, "size": len(files[path]), **times}


class Handler(BaseHTTPRequestHandler):
    def do_CONNECT(self):
        self.send_response(200)
        self.end_headers()
        with context.wrap_socket(self.connection, server_side=True) as tunnel:
            Handler(tunnel, self.client_address, self.server)

    def do_POST(self):
        status, body = self.answer(self.rfile.read(int(self.headers.get("content-length", 0))))
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        self.send_header("content-length", len(body))
        self.end_headers()
        self.wfile.write(body)

    def answer(self, body):
        if self.path == "/oauth2/token":
            form = dict(parse_qsl(body.decode(), keep_blank_values=True))
            if form != {"grant_type": "refresh_token", "refresh_token": "lasting", "client_id": "app"}:
                return 400, {"error": "invalid_grant"}
            unused_tokens.add("Bearer fresh")
            return 200, {"access_token": "fresh", "expires_in": 1}

        # A token has expired by the time of the next request.
        if self.headers["authorization"] not in unused_tokens:
            return 401, {"error_summary": "expired_access_token/"}
        unused_tokens.clear()
        if busy_answers:
            return busy_answers.pop(), {"error_summary": "too_many_requests/"}

        argument = self.headers.get("dropbox-api-arg")
        if argument and not argument.isascii():
            return 400, b"could not decode input as JSON"
        path = json.loads(argument or body)["path"]
        if self.path == "/2/files/list_folder":
            return 200, {
                "entries": [describe(name) for name in files if name.startswith(path)],
                "cursor": "",
                "has_more": False,
            }
        if self.path == "/2/files/upload":
            files[path] = body
        if path not in files:
            return 409, {"error_summary": "path/not_found/"}
        if self.path == "/2/files/download":
            return 200, files[path]
        return 200, describe(path)


ThreadingHTTPServer(("127.0.0.1", 3128), Handler).serve_forever()
