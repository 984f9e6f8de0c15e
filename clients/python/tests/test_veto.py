"""The veto client, against a stand-in for eligd on loopback."""

import json
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from eligd.client import Check, Reason, Verdict, VetoClient, VetoError, changes

GUEST = changes.subject("ldap", 'gü"est')


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        question = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append(
            (self.path, self.headers["Authorization"], question)
        )
        self.send_response(self.server.status)
        self.send_header("Location", "/elsewhere")
        self.send_header("Content-Length", len(self.server.body) + self.server.missing)
        self.end_headers()
        with suppress(ConnectionError):
            for character in self.server.body:
                self.wfile.write(character.encode())
                time.sleep(self.server.pause)

    do_GET = do_POST


@pytest.fixture
def eligd():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests = []
        server.status = 200
        server.body = '{"verdict":"allowed","reasons":[]}'
        server.pause = 0
        server.missing = 0
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_the_request_has_the_token_and_the_question(eligd):
    check = VetoClient(eligd.url + "/base/", "secret").check("app:wiki", GUEST)
    assert check == Check(Verdict.ALLOWED)
    [(path, authorization, question)] = eligd.requests
    assert (path, authorization) == ("/base/v1/check", "Bearer secret")
    subject = {"source": "ldap", "id": GUEST.id}
    assert json.loads(question) == {"group": "app:wiki", "subject": subject}


def test_a_veto_has_its_reasons_and_an_unknown_verdict_its_cause(eligd):
    veto = VetoClient(eligd.url)
    eligd.body = '{"verdict":"vetoed","reasons":[{"requirement":"r","text":"No"}]}'
    assert veto.check("g", GUEST) == Check(Verdict.VETOED, (Reason("r", "No"),))
    eligd.body = '{"verdict":"unknown","reasons":[],"cause":"incomplete"}'
    assert veto.check("g", GUEST) == Check(Verdict.UNKNOWN, cause="incomplete")


@pytest.mark.parametrize("status", [429, 502, 503])
def test_a_busy_eligd_gives_unknown(eligd, status):
    eligd.status = status
    check = VetoClient(eligd.url).check("g", GUEST)
    assert check.verdict == Verdict.UNKNOWN
    assert str(status) in check.cause


def test_a_trickling_answer_gives_unknown(eligd):
    eligd.pause = 0.05
    check = VetoClient(eligd.url, timeout=0.3).check("g", GUEST)
    assert check == Check(Verdict.UNKNOWN, cause="eligd did not answer within 0.3 s")


def test_an_answer_that_is_cut_off_gives_unknown(eligd):
    eligd.missing = 5
    assert VetoClient(eligd.url).check("g", GUEST).verdict == Verdict.UNKNOWN


def test_a_stopped_eligd_gives_unknown(eligd):
    eligd.shutdown()
    eligd.server_close()
    assert "cannot be reached" in VetoClient(eligd.url).check("g", GUEST).cause


@pytest.mark.parametrize("status", [302, 307, 400, 401, 403, 404])
def test_a_refusal_or_a_redirect_is_an_error(eligd, status):
    eligd.status = status
    with pytest.raises(VetoError, match=str(status)):
        VetoClient(eligd.url, "secret").check("g", GUEST)
    assert len(eligd.requests) == 1


@pytest.mark.parametrize("body", ["", "<html>", "[]", '{"verdict":"x","reasons":[]}'])
def test_a_foreign_answer_is_an_error(eligd, body):
    eligd.body = body
    with pytest.raises(VetoError, match="not eligd's"):
        VetoClient(eligd.url).check("g", GUEST)


def test_a_token_with_a_line_break_is_refused_unquoted(eligd):
    with pytest.raises(ValueError, match="line break") as raised:
        VetoClient(eligd.url, "secret\n")
    assert "secret" not in str(raised.value)
