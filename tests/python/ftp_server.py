"""FTP on 2121, with or without TLS. A login starts below the root, as on most servers.

Of the file `cut`, bytes get lost. The user `endless` gets a reply with no end.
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
        if file.endswith("/cut"):
            os.truncate(file, 2)


Handler.authorizer.add_user("ann", "pass word", os.getcwd(), perm="elradfmw")
FTPServer(("127.0.0.1", 2121), Handler).serve_forever()
