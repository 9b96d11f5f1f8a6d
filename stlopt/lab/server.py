"""The lab's HTTP server. It guards each request, and hands all work to the workers.

It keeps no problem: each request brings the text of one, and gets lines of JSON back.
"""

import base64
import contextlib
import hashlib
import json
import re
import secrets
import socket
import socketserver
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qs, urlsplit

from stlopt.errors import OptionError
from stlopt.files import to_json
from stlopt.lab import jobs
from stlopt.lab.workers import Worker
from stlopt.report import page
from stlopt.report.scene import colour
from stlopt.semantics.definitions import DEFAULT_BETA

LOOPBACK = "127.0.0.1"
MOST_BYTES = 2**20  # of a request
MOST_CONNECTIONS = 64
PATIENCE = 10.0  # seconds for a request to arrive, and for any job but a solve
OVERRUN = 3.0  # seconds past its time limit at which a solve is killed
SOLVER_NICENESS = 5  # so that solves do not slow the browser
SCRIPTS = ("requests", "work", "plans", "boxes", "dragging", "downloads", "lab")


class Lab(socketserver.ThreadingTCPServer):
    """Serves the page for the problem file `text` at `url`.

    `methods` maps each name that the page may ask for to its options. Those `on` start at once.
    """

    daemon_threads = allow_reuse_address = True
    request_queue_size = MOST_CONNECTIONS

    def __init__(
        self,
        text: str,
        name: str,
        methods: Mapping[str, Mapping[str, Any]],
        on: Sequence[str],
        *,
        margin: float = 0.0,
        time_limit: float = 10.0,
        port: int = 0,
    ) -> None:
        self.name, self.methods, self.time_limit = name, methods, time_limit
        options = {key: value for own in methods.values() for key, value in own.items()}
        self.beta = options.pop("beta", DEFAULT_BETA)  # of every plan's smooth score
        opening = {**jobs.described(text, name, self.beta), "margin": margin, "options": options}
        self.html = _page(name, opening, list(methods), on).encode()
        self.desk = Worker(partial(jobs.described, text, name))
        self.solvers = {m: Worker(partial(jobs.warm_up, m), SOLVER_NICENESS) for m in methods}
        self.token = secrets.token_urlsafe(24)
        self._seats = threading.BoundedSemaphore(MOST_CONNECTIONS)
        try:
            super().__init__((LOOPBACK, port), _Handler)
        except (OSError, OverflowError) as error:
            raise OptionError(f"cannot listen on port {port}: {error}; choose another") from None
        port = self.server_address[1]
        self.hosts = {f"{host}:{port}".removesuffix(":80") for host in (LOOPBACK, "localhost")}
        self.url = f"http://{LOOPBACK}:{port}/?token={self.token}"
        for worker in (self.desk, *(self.solvers[method] for method in on)):
            worker.start()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._seats.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        def stop_reading() -> None:  # a timeout for each read would let a request trickle for ever
            with contextlib.suppress(OSError):
                request.shutdown(socket.SHUT_RD)

        (deadline := threading.Timer(PATIENCE, stop_reading)).start()
        try:
            with contextlib.suppress(ConnectionError):  # the page has moved on
                super().finish_request(request, client_address)
        finally:
            deadline.cancel()
            self._seats.release()

    def server_close(self) -> None:
        super().server_close()
        for worker in (self.desk, *self.solvers.values()):
            worker.close()

    def ask(self, job: str, request: Mapping[str, Any], send: Callable[[str], object]) -> None:
        """Edit the problem, score a path, or list rows of the MILP."""
        if failure := self.desk.run(partial(jobs.QUICK[job], self.name, request), PATIENCE, send):
            send(to_json({"error": failure}))

    def solve(self, request: Mapping[str, Any], send: Callable[[str], object]) -> None:
        """Run the `methods` side by side. Whatever they and those to `cancel` were doing ends."""

        def run(method: str, era: int) -> None:
            options = {**self.methods[method], "time_limit": self.time_limit}
            job = partial(jobs.solve, self.name, request, method, options)
            if failure := self.solvers[method].run(job, self.time_limit + OVERRUN, send, era):
                send(to_json({"label": method, "status": "refused", "notes": [failure]}))

        eras = {m: self.solvers[m].cancel() for m in {*request["methods"], *request["cancel"]}}
        threads = [threading.Thread(target=run, args=(m, eras[m])) for m in {*request["methods"]}]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()


def _page(name: str, opening: Mapping[str, Any], methods: Sequence[str], on: Sequence[str]) -> str:
    plans = [{"label": method, "colour": colour(index)} for index, method in enumerate(methods)]
    data = {"problem": opening["problem"], "plans": plans, "on": on}
    script = f"const OPENING = {page.inert({**opening, 'problem': None})};\n"
    script += "".join(page.asset(f"{part}.js", __package__) for part in SCRIPTS)
    lab = f'<style class="lab">{page.asset("lab.css", __package__)}</style>'
    lab += f'<script class="lab">{script}</script>'
    return page.document(name, [page.live(data), lab], heading=False)


class _Handler(BaseHTTPRequestHandler):
    server: Lab
    timeout = PATIENCE
    disable_nagle_algorithm = True  # a plan is sent as soon as it is found

    def do_GET(self) -> None:
        address = urlsplit(self.path)
        if self._admits(parse_qs(address.query).get("token", [""])[0]):
            if address.path != "/":
                return self._refuse(HTTPStatus.NOT_FOUND, "there is no such page")
            scripts = re.findall(
                rb"<script(?: class=\"lab\")?>(.*?)</script>", self.server.html, re.S
            )
            hashes = (base64.b64encode(hashlib.sha256(each).digest()).decode() for each in scripts)
            self._begin(HTTPStatus.OK, "text/html", " ".join(f"'sha256-{each}'" for each in hashes))
            self.wfile.write(self.server.html)

    def do_POST(self) -> None:
        if not self._admits(self.headers.get("Authorization", "").removeprefix("Bearer ")):
            return
        job, length = self.path[1:], self.headers.get("Content-Length", "")
        if job != "solve" and job not in jobs.QUICK:
            return self._refuse(HTTPStatus.NOT_FOUND, "there is no such request")
        if not re.fullmatch("[0-9]{1,18}", length):
            return self._refuse(HTTPStatus.LENGTH_REQUIRED, "the request must state its length")
        if int(length) > MOST_BYTES:
            return self._refuse(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "the request is over 1 MiB")
        try:
            request = json.loads(self.rfile.read(int(length)))
            if not isinstance(request["text"], str):
                raise TypeError
            named = {*request["methods"], *request["cancel"]} if job == "solve" else set()
        except (ValueError, TypeError, KeyError, RecursionError):
            return self._refuse(HTTPStatus.BAD_REQUEST, "this is not a request of the lab's page")
        if not named <= self.server.methods.keys():  # a method's name can import Python
            return self._refuse(HTTPStatus.FORBIDDEN, "methods are chosen when the lab starts")
        request["beta"] = self.server.beta
        self._begin(HTTPStatus.OK, "application/x-ndjson")
        turn = threading.Lock()

        def send(message: str) -> None:
            with turn, contextlib.suppress(OSError):  # the page has moved on
                self.wfile.write(message.encode() + b"\n")

        self.server.solve(request, send) if job == "solve" else self.server.ask(job, request, send)

    def _admits(self, token: str) -> bool:
        """Host stops DNS rebinding, Origin other sites' scripts, and the token other users."""
        hosts, origins = (self.headers.get_all(key, []) for key in ("Host", "Origin"))
        if len(hosts) != 1 or hosts[0] not in self.server.hosts:
            self._refuse(HTTPStatus.FORBIDDEN, "the lab answers only to its own address")
        elif any(origin != f"http://{hosts[0]}" for origin in origins):
            self._refuse(HTTPStatus.FORBIDDEN, "the lab answers only to its own page")
        elif not secrets.compare_digest(token.encode(), self.server.token.encode()):
            self._refuse(HTTPStatus.FORBIDDEN, "open the whole address that stlopt lab printed")
        else:
            return True
        return False

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self._begin(status, "text/plain")
        self.wfile.write(reason.encode())

    def _begin(self, status: HTTPStatus, kind: str, scripts: str = "'none'") -> None:
        policy = "default-src 'none'; connect-src 'self'; img-src data:; style-src 'unsafe-inline'"
        self.send_response(status)
        for key, value in {
            "Content-Type": f"{kind}; charset=utf-8",
            "Content-Security-Policy": f"{policy}; script-src {scripts}; frame-ancestors 'none'",
            "Cache-Control": "no-store",
            "Referrer-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
        }.items():
            self.send_header(key, value)
        self.end_headers()

    def log_message(self, format: str, *args: Any) -> None:
        """Nothing is logged, since an address holds the token."""
