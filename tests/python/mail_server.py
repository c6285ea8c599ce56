"""SMTP on 2525, which insists on STARTTLS and a login, and prints each mail as JSON."""

import email
import email.policy
import json
import ssl
import threading

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult


class Handler:
    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        if not mail["message-id"].endswith("@example.com>"):
            return "550 no Message-ID"
        print(json.dumps({"to": envelope.rcpt_tos, "subject": mail["subject"], "body": mail.get_content().strip()}))
        return "250 OK"


context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
context.load_cert_chain("server.pem", "server.key")
Controller(
    Handler(),
    hostname="127.0.0.1",
    port=2525,
    server_hostname="localhost",
    tls_context=context,
    require_starttls=True,
    auth_required=True,
    authenticator=lambda *given: AuthResult(success=given[-1] == (b"ann", b"pass word"), handled=False),
).start()
threading.Event().wait()
