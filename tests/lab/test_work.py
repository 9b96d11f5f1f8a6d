"""The lab loses no work: the boxes, Undo, the downloads and a reload all tell of one state."""

import random
import threading
import tomllib

import pytest
from browsing import chromium as chromium
from browsing import downloaded, drag, drawn, pixels, visit
from browsing import tab as tab
from playwright.sync_api import expect

from stlopt.io.problem_file import shipped
from stlopt.lab import server

PAPER2 = shipped()["paper2"].read_text()
SPEC = tomllib.loads(PAPER2)["spec"]
MOVED = PAPER2.replace("x = [3, 6], y = [3, 6]", "x = [4, 7], y = [3, 6]")
TUNABLE = PAPER2.replace("x = [5, 7]", 'x = [5, "east"]') + "\n[parameters]\neast = 7\n"
# What can be seen of a state, once the page has caught up with it.
SEEN = """async () => {
  while (document.querySelector("[aria-busy=true]") || lab.frame) await new Promise((go) => setTimeout(go, 5));
  const all = (selector, read) => [...document.querySelectorAll(selector)].map(read);
  const [spec, file] = all("textarea", (box) => box.value);
  return {
    spec, file,
    values: Object.fromEntries(all(".sliders [type=number]", (box) => [box.ariaLabel, +box.value])),
    tree: all(".row code", (label) => label.textContent).join(" & "),
    regions: all(".stage .region", (region) => region.dataset.name).sort(),
  };
}"""  # noqa: E501


@pytest.fixture(scope="module")
def lab():
    with server.Lab(PAPER2, "paper2", {"milp": {"solver": "highs"}}, [], time_limit=120) as lab:
        threading.Thread(target=lab.serve_forever, args=(0.05,)).start()
        yield lab
        lab.shutdown()


@pytest.fixture
def page(lab, tab):
    """The lab on paper2, with no method on."""
    visit(tab, lab)
    seen(tab)
    return tab


def seen(page):
    return page.evaluate(SEEN)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def write(page, label, text):
    """One visit to a box."""
    if label == "Problem file" and not page.get_by_label(label).is_visible():
        page.locator("summary", has_text=label).click()
    page.get_by_label(label).fill(text)
    page.get_by_label(label).blur()
    page.evaluate("scrollTo(0, 0)")


def planned(page):
    """The path of milp on a problem that is quickly solved, with Reg1 centred on (6, 2)."""
    write(page, "Formula", "F[1,6] Reg1")
    seen(page)
    press(page, "milp")
    expect(page.locator(".status")).to_have_text("optimal")
    return drawn(page)


def by_hand(page):
    return page.locator('.stage .path[data-plan="by hand"]:not(.stale) polyline')


@pytest.mark.slow
def test_ctrl_z_after_a_drag_undoes_the_drag_and_no_typing(page):
    page.get_by_label("Formula").click()
    for key in ("Home", *["ArrowRight"] * 5, "Backspace", "4"):
        page.keyboard.press(key)
    drag(page, (4, 4), (5, 4))
    assert seen(page)["file"] == MOVED.replace("F[1,5]", "F[1,4]")
    page.keyboard.press("Control+z")
    assert seen(page)["file"] == PAPER2.replace("F[1,5]", "F[1,4]")
    assert seen(page)["spec"] == SPEC.replace("F[1,5]", "F[1,4]")
    page.keyboard.press("Control+Shift+z")
    assert seen(page)["file"] == MOVED.replace("F[1,5]", "F[1,4]")


@pytest.mark.slow
def test_a_formula_that_is_typed_slowly_gives_what_it_does_when_pasted(page):
    write(page, "Formula", "!Obs U Reg3")
    pasted = seen(page)
    assert tomllib.loads(pasted["file"])["horizon"] == 10
    press(page, "Undo")
    for text in ("F[0,2] Obs", "!Obs", "!Obs U", "!Obs U Reg3"):
        page.get_by_label("Formula").fill(text)
        slowly = seen(page)
    assert slowly == pasted


@pytest.mark.slow
def test_a_download_holds_what_was_typed_just_before(page):
    write(page, "Problem file", TUNABLE)
    page.get_by_label("Value of east").fill("8")
    assert tomllib.loads(downloaded(page))["parameters"] == {"east": 8}
    page.get_by_label("Formula").fill("F[0,7] Reg1")
    assert tomllib.loads(downloaded(page))["spec"] == "F[0,7] Reg1"
    page.get_by_label("Formula").fill("F[0,7] Goal")
    assert downloaded(page).endswith('not accepted: spec = "F[0,7] Goal"\n')


@pytest.mark.slow
def test_a_reload_and_back_and_forward_keep_the_scene_and_its_history(page):
    drag(page, (4, 4), (5, 4))
    write(page, "Value of margin", "0.25")
    write(page, "Formula", "F[0,7] Reg1")
    page.reload()  # at once
    edited = seen(page)
    assert edited["file"] == MOVED.replace(SPEC, "F[0,7] Reg1")
    assert (edited["tree"], edited["values"]["Value of margin"]) == ("F[0,7] Reg1", 0.25)
    page.goto("about:blank")
    page.go_back()
    assert seen(page) == edited
    press(page, "Undo")
    assert seen(page)["file"] == MOVED


@pytest.mark.slow
def test_a_refused_formula_outlives_other_edits_and_counts_once_its_region_exists(page):
    write(page, "Formula", "F[0,9] Goal")
    drag(page, (4, 4), (5, 4))
    assert (seen(page)["spec"], seen(page)["file"]) == ("F[0,9] Goal", MOVED)
    expect(page.get_by_role("alert")).to_contain_text(f"The plans are still those of {SPEC}")
    press(page, "Add goal")
    assert seen(page)["spec"] == seen(page)["tree"] == "F[0,9] Goal"
    expect(page.get_by_role("alert")).to_be_hidden()


@pytest.mark.slow
def test_a_refused_file_is_underlined_and_no_other_edit_overwrites_it(page):
    broken = PAPER2.replace("* w", "* turn")
    write(page, "Problem file", broken)
    expect(page.locator(".extra .editor mark")).to_have_text("turn")
    press(page, "Add goal")
    expect(page.get_by_role("alert")).to_contain_text("Mend the text")
    page.reload()
    assert seen(page)["file"] == downloaded(page) == broken


@pytest.mark.slow
def test_a_path_by_hand_outlives_another_horizon_and_undo_brings_it_back(page):
    path = planned(page)
    drag(page, path[2], (2, 9))
    first = by_hand(page).get_attribute("points")
    write(page, "Formula", "F[1,7] Reg1")
    expect(page.locator(".notes")).to_contain_text("by hand: it has 6 steps")
    write(page, "Formula", "F[1,6] Reg1")
    expect(by_hand(page)).to_have_attribute("points", first)
    expect(page.locator(".status").first).to_have_text("optimal")
    drag(page, drawn(page)[2], (9, 5))  # the method's own sample, which starts a new path
    expect(by_hand(page)).not_to_have_attribute("points", first)
    press(page, "Undo")
    page.reload()
    expect(by_hand(page)).to_have_attribute("points", first)


@pytest.mark.slow
def test_a_goal_is_dragged_by_its_centre_and_a_sample_there_after_it_is_picked(page):
    assert (abs(planned(page) - (6, 2)).max(axis=1) < 0.05).any()
    drag(page, (6, 2), (7, 2))
    assert "Reg1 = { x = [6, 8], y = [1, 3] }" in seen(page)["file"]
    assert not by_hand(page).count()
    expect(page.locator(".stage .path:not(.stale)")).to_have_count(1)
    expect(page.locator(".status")).to_have_text("optimal")
    page.mouse.click(*pixels(page, 7, 2))  # the goal is picked, so this picks what else lies there
    drag(page, (7, 2), (9, 5))
    expect(by_hand(page)).to_have_count(1)
    assert "Reg1 = { x = [6, 8], y = [1, 3] }" in seen(page)["file"]


@pytest.mark.slow
def test_a_longer_window_on_thermostat_is_refused_for_the_price_that_ends(page):
    write(page, "Problem file", shipped()["thermostat"].read_text())
    write(page, "Formula", seen(page)["spec"].replace("G[3,12]", "G[3,16]"))
    expect(page.get_by_role("alert")).to_contain_text("signals.price: it ends at step 11")


@pytest.mark.slow
def test_a_covered_and_a_distant_region_can_be_reached(page):
    hidden = "Under = { x = [4, 5], y = [4, 5] }\nFar = { x = [500, 600], y = [1, 9] }\n"
    write(page, "Problem file", PAPER2 + hidden)
    seen(page)
    for _ in ("Obs", "Under"):
        page.mouse.click(*pixels(page, 4.5, 4.5))
    drag(page, (4.5, 4.5), (8.5, 4.5))
    assert "Under = { x = [8, 9], y = [4, 5] }" in seen(page)["file"]
    page.get_by_label("Region", exact=True).select_option(label="Far")
    seen(page)
    page.locator('.stage [data-name="Far"]').hover()
    press(page, "Remove region")
    assert "Far" not in seen(page)["file"]


@pytest.mark.slow
def test_a_downloaded_page_states_its_settings_and_is_not_solving(page, tmp_path):
    write(page, "Problem file", TUNABLE)
    write(page, "Value of noise σ", "0.125")
    seen(page)
    page.evaluate("() => { lab.plans.solve = () => {}; }")  # a solve that never answers
    press(page, "milp")
    (tmp_path / "page.html").write_text(downloaded(page, "page"), "utf-8")
    page.goto((tmp_path / "page.html").as_uri())
    expect(page.locator(".status")).to_have_text("unfinished")
    assert {"east = 7", "noise σ = 0.125"} < {*page.locator(".settings").inner_text().split(" · ")}


@pytest.mark.slow
def test_after_random_edits_undos_and_reloads_the_download_is_what_the_page_shows(page):
    rng = random.Random(0)
    formulas = [SPEC, "F[0,7] Reg1 & G !Obs", "!Obs U Reg3", "F[0,5] Goal", "F[1,"]
    edits = [
        lambda: write(page, "Formula", rng.choice(formulas)),
        lambda: write(page, "Value of east", str(rng.randint(6, 9))),
        lambda: write(page, "Value of margin", str(rng.randint(1, 9) / 10)),
        lambda: press(page, rng.choice(["Add goal", "Add obstacle"])),
        lambda: drag(page, (1.5, 7), (rng.uniform(1.8, 2.2), 7)),
    ]
    write(page, "Problem file", TUNABLE)
    history = [seen(page)]
    for _ in range(24):
        if history[1:] and rng.random() < 0.3:
            page.keyboard.press("Control+z")
            history.pop()
            assert seen(page) == history[-1]
        else:
            rng.choice(edits)()
        if rng.random() < 0.3:
            page.reload()
        file = downloaded(page)  # with no wait for the edit
        now = seen(page)
        if now != history[-1]:
            history.append(now)
        document = tomllib.loads(file)
        assert file.startswith(now["file"])
        assert f'spec = "{now["spec"]}"' in file
        assert document["spec"] == now["tree"]
        assert document["parameters"]["east"] == now["values"]["Value of east"]
        assert sorted(document["regions"]) == now["regions"]
    assert len(history) > 5
