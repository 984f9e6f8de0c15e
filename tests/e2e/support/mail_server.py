"""An SMTP server on a loopback port. It appends each mail to mail.jsonl, parsed."""

import email
import email.policy
import json
import signal
import sys

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult


def keep(mail):
    with open("mail.jsonl", "a") as file:
        print(json.dumps(mail), file=file)


class Handler:
    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("refused@"):
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        message = email.message_from_bytes(
            envelope.content, policy=email.policy.default
        )
        mail = {
            "to": envelope.rcpt_tos,
            "headers": message.keys(),
            "subject": message["subject"],
            "text": message.get_body(("plain",)).get_content(),
            "html": message.get_body(("html",)).get_content(),
        }
        keep(mail)
        return "250 OK"


def log_in(server, session, envelope, mechanism, login):
    return AuthResult(success=login.password == b"right", handled=False)


Controller(
    Handler(),
    hostname="127.0.0.1",
    port=int(sys.argv[1]),
    enable_SMTPUTF8=False,
    authenticator=log_in,
    auth_require_tls=False,
).start()
print("listening", flush=True)
signal.pause()
