"""Asks eligd whether a subject may be added to a group."""

import http.client
import json
import ssl
import threading
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass
from enum import StrEnum
from urllib.parse import urlsplit

from eligd.v1.events_pb2 import Subject

from .errors import VetoError

_MAX_ANSWER_BYTES = 1 << 20
_MAX_QUOTED_CHARACTERS = 300


class Verdict(StrEnum):
    ALLOWED = "allowed"
    VETOED = "vetoed"
    # It is safe to go ahead: eligd removes an ineligible member once it can tell.
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Reason:
    """A requirement that the subject would fail, and what to tell the user."""

    requirement: str
    text: str


@dataclass(frozen=True)
class Check:
    """An answer. `reasons` explain a veto, and `cause` an unknown verdict."""

    verdict: Verdict
    reasons: tuple[Reason, ...] = ()
    cause: str = ""


class VetoClient:
    """Calls POST /v1/check, and follows no redirect. Threads may share one.

    `timeout` is in seconds, for the whole call. The default is a little longer than
    eligd takes to give up by itself.
    """

    def __init__(
        self, url: str, token: str | None = None, timeout: float = 4.0
    ) -> None:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise ValueError("the URL is not http or https; give eligd's address")
        if "@" in parts.netloc or parts.query or parts.fragment:
            raise ValueError("the URL has a user, query or fragment; leave it out")
        if token and not (token.isascii() and token.isprintable()):
            raise ValueError("the token is not printable ASCII; look for a line break")
        if timeout <= 0:
            raise ValueError("the timeout is not above zero; raise it")
        self._host = parts.hostname
        self._port = parts.port or (443 if parts.scheme == "https" else 80)
        self._tls = ssl.create_default_context() if parts.scheme == "https" else None
        self._path = parts.path.rstrip("/") + "/v1/check"
        self._timeout = timeout
        self._headers = {"Content-Type": "application/json"}
        if token:
            self._headers["Authorization"] = f"Bearer {token}"

    def check(self, group_name: str, subject: Subject) -> Check:
        """The verdict is unknown if eligd is slow or away. Raises VetoError."""
        question = {
            "group": group_name,
            "subject": {"source": subject.source, "id": subject.id},
        }
        # A socket's own limit covers neither the name lookup nor a trickling answer.
        answer: Future[tuple[int, str]] = Future()
        arguments = (json.dumps(question).encode(), answer)
        threading.Thread(target=self._post, args=arguments, daemon=True).start()
        try:
            status, body = answer.result(self._timeout)
        except TimeoutError:
            return _unknown(f"eligd did not answer within {self._timeout:g} s")
        except ssl.SSLCertVerificationError as error:
            raise VetoError(
                f"eligd's certificate is not trusted ({error}); check the URL and "
                "the trusted authorities"
            ) from error
        except (OSError, http.client.HTTPException) as error:
            return _unknown(f"eligd cannot be reached: {error!r}")
        return _read(status, body)

    def _post(self, question: bytes, answer: Future[tuple[int, str]]) -> None:
        try:
            with closing(self._connect()) as connection:
                connection.request("POST", self._path, question, self._headers)
                response = connection.getresponse()
                body = response.read(_MAX_ANSWER_BYTES)
                # With a size given, read does not mind a connection that was cut.
                if response.length and len(body) < _MAX_ANSWER_BYTES:
                    raise http.client.IncompleteRead(body, response.length)
                answer.set_result((response.status, body.decode(errors="replace")))
        except Exception as error:  # noqa: BLE001 - the waiting thread raises it
            answer.set_exception(error)

    def _connect(self) -> http.client.HTTPConnection:
        if self._tls is None:
            return http.client.HTTPConnection(self._host, self._port, self._timeout)
        return http.client.HTTPSConnection(
            self._host, self._port, timeout=self._timeout, context=self._tls
        )


def _read(status: int, body: str) -> Check:
    quoted = f"{status} {body[:_MAX_QUOTED_CHARACTERS]}".strip()
    if status >= 500 or status in (408, 429):
        return _unknown(f"eligd cannot answer now: {quoted}")
    if status in (401, 403):
        raise VetoError(
            f"eligd refused the token ({quoted}); give one with the role check"
        )
    if status != 200:
        raise VetoError(f"the check was refused ({quoted}); mend the URL or request")
    try:
        answer = json.loads(body)
        reasons = tuple(
            Reason(reason["requirement"], reason["text"])
            for reason in answer["reasons"]
        )
        return Check(Verdict(answer["verdict"]), reasons, answer.get("cause") or "")
    except (KeyError, TypeError, ValueError) as error:
        raise VetoError(
            f"the answer is not eligd's ({quoted}); check the URL"
        ) from error


def _unknown(cause: str) -> Check:
    return Check(Verdict.UNKNOWN, cause=cause)
