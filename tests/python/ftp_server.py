"""FTP on 2121, with or without TLS. A login starts below the root, as on most servers."""

import os

from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import TLS_FTPHandler
from pyftpdlib.servers import FTPServer


class Handler(TLS_FTPHandler):
    authorizer = DummyAuthorizer()
    certfile, keyfile, auth_failed_timeout = "server.pem", "server.key", 0

    def on_login(self, _):
        self.fs.cwd = "/served"


Handler.authorizer.add_user("ann", "pass word", os.getcwd(), perm="elradfmw")
FTPServer(("127.0.0.1", 2121), Handler).serve_forever()
