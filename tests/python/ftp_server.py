"""FTP on 2121, with or without TLS. A login starts below the root, as on most servers.

Of a download named `cut`, and of an upload into the folder `cuts`, bytes get lost. The user `endless` gets a
reply with no end. The user `dropper` may not rename, and `windows` not onto a name that is taken.
"""

import os

from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import TLS_FTPHandler
from pyftpdlib.servers import FTPServer


class Handler(TLS_FTPHandler):
    authorizer = DummyAuthorizer()
    certfile, keyfile, auth_failed_timeout = "server.pem", "server.key", 0

    def on_login(self, _):
        self.fs.cwd = "/served"

    def ftp_USER(self, name):
        if name == "endless":
            return self.push("331 " + "x" * (1 << 20))
        return super().ftp_USER(name)

    def ftp_RETR(self, file):
        self._restart_position = 2 if file.endswith("/cut") else 0
        return super().ftp_RETR(file)

    def on_file_received(self, file):
        if os.path.dirname(file).endswith("/cuts"):
            os.truncate(file, 2)

    def ftp_RNTO(self, path: str) -> object:
        if self.username == "windows" and os.path.exists(path):
            return self.respond("550 The name is taken.")
        return super().ftp_RNTO(path)


Handler.authorizer.add_user("ann", "pass word", os.getcwd(), perm="elradfmwM")
Handler.authorizer.add_user("windows", "", os.getcwd(), perm="elradfmw")
Handler.authorizer.add_user("dropper", "", os.getcwd(), perm="elradmw")
FTPServer(("127.0.0.1", 2121), Handler).serve_forever()
