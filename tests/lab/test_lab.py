"""The lab in a real browser, and its server's guards. All go to the one server started here."""

import contextlib
import http.client
import importlib
import json
import queue
import re
import socket
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from browsing import FIREFOX, downloaded, drag, drawn, pixels, visit
from browsing import chromium as chromium
from browsing import tab as tab
from playwright.sync_api import expect

import stlopt as stl
from stlopt.lab import jobs, server, workers

ROOM = """description = "</script><s>Room"
spec = "F[8,10] Goal & G !Obs"

[states]
x = { range = [0, 10], start = 1, next = "x + ux" }
y = { range = [0, 10], start = 5, next = "y + uy" }

[inputs]
ux = { range = [-1, 1] }
uy = { range = [-1, 1] }

[regions]
Goal = { x = [8, 9], y = [4.5, 5.5] }
Obs = { x = [4, 6], y = [7.5, 9.5] }
"""


@pytest.fixture(scope="module")
def lab():
    methods = {"milp": {"solver": "highs"}, "plain-smooth": {}}
    with server.Lab(ROOM, "room", methods, ["milp"], time_limit=120) as lab:
        threading.Thread(target=lab.serve_forever, args=(0.05,)).start()
        yield lab
        lab.shutdown()


@pytest.fixture
def page(lab, tab):
    visit(tab, lab)
    expect(tab.locator(".status")).to_have_text("optimal")
    return tab


def pull(page, label, *shares):
    """One pull of a slider by the mouse, through these shares of its length."""
    box = page.get_by_label(label, exact=True).bounding_box()
    for place, share in enumerate(shares):
        page.mouse.move(box["x"] + 1 + share * (box["width"] - 2), box["y"] + box["height"] / 2)
        page.mouse.down() if not place else None
    page.mouse.up()


def fact(page, name):
    return page.locator(".fact", has_text=name).locator("td").last


@pytest.mark.slow
def test_the_plan_goes_around_an_obstacle_that_is_dragged_onto_it(lab, page, tmp_path):
    def inside(points):
        return ((abs(points - [5, 5]) < 1).all(axis=1)).any()

    assert inside(drawn(page))
    drag(page, (5, 8.5), (5, 5))
    expect(page.get_by_label("Problem file")).to_have_value(ROOM.replace("7.5, 9.5", "4, 6"))
    expect(page.locator(".status")).to_have_text("optimal")
    assert not inside(drawn(page))
    assert (abs(drawn(page)[8:] - [8.5, 5]) <= 0.5).all(axis=1).any()

    assert downloaded(page) == ROOM.replace("7.5, 9.5", "4, 6")
    offline = downloaded(page, "page")
    assert lab.token not in offline
    (tmp_path / "room.html").write_text(offline, "utf-8")
    page.goto((tmp_path / "room.html").as_uri())
    assert not inside(drawn(page))
    assert page.locator("s, textarea").count() == 0


@pytest.mark.slow
def test_a_bad_formula_shows_its_place_and_a_conflict_its_requirements(page):
    page.get_by_label("Formula").click()
    for key in ("End", "Backspace", "z", "Enter"):  # by real keys, which `fill` does not press
        page.keyboard.press(key)
    expect(page.locator(".editor mark")).to_have_text("Obz")
    expect(page.get_by_role("alert")).to_contain_text("Did you mean 'Obs'?")

    page.get_by_label("Formula").fill("F[8,10] Goal & G y > 1 & G[6,10]  Obs")
    expect(page.locator(".status")).to_have_text("infeasible")
    expect(page.locator(".editor mark")).to_have_text(["F[8,10] Goal", "G[6,10]  Obs"])
    expect(page.locator(".row.conflict code")).to_have_text(["F[8,10] Goal", "G[6,10] Obs"])
    expect(page.locator(".region.conflict")).to_have_count(2)

    page.get_by_label("Formula").fill("")
    expect(page.get_by_role("alert")).to_contain_text("the formula is empty")
    page.get_by_role("button", name="Undo").click()  # all of this visit to the box
    expect(page.get_by_label("Formula")).to_have_value("F[8,10] Goal & G !Obs")
    expect(page.get_by_role("alert")).to_be_hidden()


@pytest.mark.slow
def test_sliders_plan_again_and_undo_takes_back_one_pull_at_a_time(page):
    file, status = page.get_by_label("Problem file"), page.locator(".status")
    pull(page, "margin", 0, 0.5, 1)  # to 2, and the goal is only 1 wide
    expect(status).to_have_text("infeasible")
    expect(page.get_by_label("margin", exact=True)).to_have_attribute("max", "4")
    page.keyboard.press("Control+z")
    expect(status).to_have_text("optimal")
    expect(page.get_by_role("button", name="Undo")).to_be_disabled()

    pull(page, "noise σ", 0, 1)
    expect(page.locator(".stage .run")).to_have_count(30)
    expect(fact(page, "runs that fail")).to_have_text(re.compile(r"^[1-9]"))

    page.get_by_text("Problem file").click()
    gusty = ROOM.replace("y + uy", "y + uy + gust") + "[disturbances]\ngust = { range = [0, 0] }"
    file.fill(gusty)
    page.get_by_label("Value of gust ±").fill("0.1")
    page.keyboard.press("Enter")
    expect(fact(page, "guaranteed ρ")).to_have_text("0.400")  # feedback leaves the last gust
    pull(page, "gust ±", 0.1, 0.5, 1)
    expect(file).to_have_value(gusty.replace("[0, 0]", "[-1, 1]"))
    expect(status).to_have_text(re.compile("not found|infeasible"))
    page.get_by_role("button", name="Undo").click()
    expect(file).to_have_value(gusty.replace("[0, 0]", "[-0.1, 0.1]"))
    expect(page.get_by_label("gust ±", exact=True)).to_have_value("0.1")


@pytest.mark.slow
def test_a_dragged_point_changes_every_score_and_the_milp_shows_a_parts_rows(page):
    path = drawn(page)
    drag(page, path[3], (5, 8))
    path[3] = 5, 8
    ranges = {"x": (0, 10), "y": (0, 10)}
    goal, obs = stl.box("Goal", x=(8, 9), y=(4.5, 5.5)), stl.box("Obs", x=(4, 6), y=(7.5, 9.5))
    spec = stl.eventually(goal, (8, 10)) & stl.always(~obs)
    expect(page.locator(".traditional td").last).to_have_text("✗ −0.500")
    for kind in ("smooth", "agm"):
        shown = page.locator(f".{kind} td").last.inner_text().split()[1].replace("−", "-")
        score = stl.robustness(spec, dict(zip("xy", path.T, strict=True)), kind, ranges=ranges)
        assert float(shown) == pytest.approx(score, abs=2e-3)

    page.get_by_text("MILP rows").click()
    page.locator(".row button").first.hover()
    page.mouse.down()  # the click counts, though the page is asked to redraw during it
    page.evaluate("() => { lab.redraw(); return new Promise(requestAnimationFrame); }")
    page.mouse.up()
    expect(page.locator(".extra summary").first).to_contain_text("13 rows, 3 binaries")
    # M is the most that rho can be, 2, less the least that x - 8 can be.
    expect(page.locator(".listing")).to_contain_text("x[8] - 8 >= rho - 10 (1 - z1)")


@pytest.mark.slow
def test_the_milps_rows_say_what_a_binary_means_and_follow_play(page):
    page.get_by_text("MILP rows").click()
    for label in ("G !Obs", "!Obs"):
        page.locator(".row").get_by_text(label, exact=True).click()
    page.get_by_label("Step", exact=True).fill("9")
    page.get_by_role("button", name="Play").click()
    expect(page.locator(".listing")).to_contain_text("4 - x[10] >= rho")
    expect(page.locator(".listing")).to_contain_text("z1 = 1: x < 4 at step 10, for !Obs")


@pytest.mark.slow
@pytest.mark.skipif(bool(FIREFOX), reason="only Chromium can be told to touch")
def test_a_finger_drags_a_region_and_does_not_scroll_the_page(page):
    page.set_viewport_size({"width": 400, "height": 700})
    page.locator(".board.column").wait_for()
    finger = page.context.new_cdp_session(page)
    finger.send("Emulation.setTouchEmulationEnabled", {"enabled": True})
    places = [dict(zip("xy", pixels(page, 5, y), strict=True)) for y in (8.5, 7.5, 6.5, 2.5)]
    for kind, at in zip(["Start", "Move", "Move", "Move", "End"], [*places, None], strict=True):
        touches = [at] if at else []
        finger.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": touches})
    expect(page.get_by_label("Problem file")).to_have_value(ROOM.replace("7.5, 9.5", "1.5, 3.5"))
    finger.detach()


@pytest.mark.slow
def test_a_plain_methods_iterates_can_be_stepped_through(page):
    for name in ("milp", "plain-smooth"):
        page.get_by_role("button", name=name, exact=True).click()
    slider, score = page.get_by_label("plain-smooth iterate"), page.locator(".smooth td").last
    expect(slider).to_be_visible()
    expect(page.locator(".status")).to_have_text("feasible")
    last, path = float(score.inner_text().split()[1]), drawn(page)
    slider.fill("0")
    assert float(score.inner_text().split()[1].replace("−", "-")) < last
    assert abs(drawn(page) - path).max() > 1
    expect(page.locator(".status")).to_have_text("iterate")
    expect(page.locator(".fact")).to_have_count(0)  # such as a guarantee, which is the result's


@pytest.mark.slow
def test_the_iterate_that_is_returned_is_on_the_slider(monkeypatch):
    monkeypatch.setattr(jobs, "MOST_ITERATES", 2)
    sent = []
    request = {"text": ROOM, "margin": 0, "noise": 0, "beta": 10}
    channel = SimpleNamespace(emit=sent.append, is_set=lambda: False)
    jobs.solve("room", request, "plain-agm", {"iterations": 30}, channel)
    history = stl.solve(jobs.read(ROOM, "room")[0], stl.PlainAGM(iterations=30)).history
    best = int(np.argmax(history))
    assert 0 < best < len(history) - 1
    steps = [(step["number"], "returned" in step) for step in sent[-1]["iterates"]]
    assert steps == [(0, False), (best, True), (len(history) - 1, False)]


def ask(lab, path="/edit", body=None, verb="POST", **headers):
    connection = http.client.HTTPConnection(*lab.server_address)
    headers = {"Authorization": f"Bearer {lab.token}", **headers}
    body = {"text": ROOM} if body is None else body
    sent = body if isinstance(body, bytes) else json.dumps(body)
    connection.request(verb, path, sent, {k.replace("_", "-"): v for k, v in headers.items()})
    return connection.getresponse()


def test_it_listens_on_loopback_and_answers_only_its_own_page(lab):
    host, port = lab.server_address
    assert host == "127.0.0.1"
    for refused in (
        {"Authorization": ""},
        {"Authorization": f"Bearer {lab.token[:-1]}é"},
        {"Host": f"example.invalid:{port}"},
        {"Origin": "http://example.invalid"},
        {"Origin": f"http://{host}:{port + 1}"},
        {"Origin": "null"},
        {"verb": "GET", "path": "/", "body": b""},
        {"verb": "GET", "path": f"/?token={lab.token}", "body": b"", "Host": "example.invalid"},
    ):
        with ask(lab, **refused) as answer:
            assert (answer.status, b"Goal" in answer.read()) == (403, False), refused
    with ask(lab, Origin=f"http://{host}:{port}") as answer:
        assert json.load(answer)["spec"] == "F[8,10] Goal & G !Obs"


def test_requests_are_capped_and_can_name_no_file_and_no_python(lab, tmp_path):
    (code := tmp_path / "method.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    solve = {"text": ROOM, "methods": [f"{code}:Method"], "cancel": []}
    for status, request in (
        (403, {"path": "/solve", "body": solve}),
        (413, {"body": b"", "Content_Length": str(server.MOST_BYTES + 1)}),
        (411, {"body": b"", "Content_Length": "-1"}),
        (400, {"body": b"[" * 5000}),
        (404, {"verb": "GET", "path": f"/../lab.js?token={lab.token}", "body": b""}),
    ):
        with ask(lab, **request) as answer:
            assert answer.status == status
    assert not (tmp_path / "ran").exists()

    (data := tmp_path / "data.csv").write_text("w\n1\n")
    for text, reason in (
        (f"{ROOM}[signals]\nw = {{ file = '{data}', column = 'w' }}", "may name a file"),
        (f"horizon = 9000\n{ROOM}", "the lab takes 20,000"),
    ):
        with ask(lab, body={"text": text}) as answer:
            assert reason in json.load(answer)["error"]


def test_a_request_that_never_ends_is_cut_off(lab, monkeypatch):
    monkeypatch.setattr(server, "PATIENCE", 0.05)
    monkeypatch.setattr(server._Handler, "timeout", None)  # so that only the deadline can end it
    with socket.create_connection(lab.server_address, timeout=120) as silent:
        assert silent.recv(1) == b""


def test_a_plan_is_sent_as_soon_as_it_is_found(monkeypatch):
    sent, solve = queue.Queue(), jobs.methods.solve

    def lingering(*given):
        solution = solve(*given)
        assert sent.get(timeout=120)["status"] == "solving"
        return solution

    monkeypatch.setattr(jobs.methods, "solve", lingering)
    request = {"text": ROOM, "margin": 0, "noise": 0, "beta": 10}
    jobs.solve("room", request, "milp", {}, SimpleNamespace(emit=sent.put, is_set=lambda: False))
    assert sent.queue[-1]["status"] == "optimal"


JOBS = """
import time

def until_cancelled(channel):
    channel.emit("begun")
    while not channel.is_set():
        time.sleep(0.01)
    channel.emit("too late")

def endless(channel):
    time.sleep(1e6)
"""


@pytest.mark.slow
def test_a_newer_job_cancels_the_older_and_one_that_overruns_is_killed(tmp_path, monkeypatch):
    (tmp_path / "slow_jobs.py").write_text(JOBS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(workers, "GRACE", 1e6)  # so that only the job's own return ends it
    slow, heard = importlib.import_module("slow_jobs"), []

    def cancel(message):
        heard.append((message, worker.cancel()))

    with contextlib.closing(workers.Worker(int)) as worker:
        assert worker.run(slow.until_cancelled, 120, cancel) is None
        assert heard == [('"begun"', 1)]
        assert worker.run(slow.endless, 120, print, era=0) is None  # it was cancelled as it waited
        assert worker.run(slow.endless, 0.05, print, era=1) == "stopped after 0.05 s"
