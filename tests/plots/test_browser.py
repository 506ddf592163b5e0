"""The explorer, the book and JupyterLab in a real browser, which may not leave this computer."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from oracles import double_edge_problem, notebook_code, spread_problem
from playwright.sync_api import expect, sync_playwright

import mplib
from mplib.experiments import Model
from mplib.plots.outlines import share_view, tile_outlines
from mplib.workflow import workspace
from tasklib import book, lab

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.slow
# A table must fit the text's column, or lie in a box that does and that scrolls.
TABLES_THAT_STICK_OUT = """[...document.querySelectorAll("article table")].filter((table) => {
  let box = table;
  while (box && getComputedStyle(box).overflowX !== "auto") box = box.parentElement;
  const column = document.querySelector("article").getBoundingClientRect();
  return (box?.closest("article") ? box : table).getBoundingClientRect().right > column.right + 1;
}).length"""
LOCAL = ("file:", "data:", "blob:", "http://127.0.0.1:", "ws://127.0.0.1:")


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        (pytest.fail if os.environ.get("MPLIB_NEEDS_BROWSER") else pytest.skip)("needs chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    page, faults = browser.new_page(viewport={"width": 1200, "height": 900}), []
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.route(
        lambda url: not url.startswith(LOCAL), lambda r: (faults.append(r.request.url), r.abort())
    )
    yield page
    page.close()
    assert not faults


def show(page, folder, view):
    view.save(folder / "view.html")
    page.goto((folder / "view.html").as_uri())
    expect(page.locator("#info").first).to_contain_text("tiles")


def report(page, view=0):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.locator("#info").nth(view).inner_text()


def picture(page, name, view=0):
    report(page)
    return page.locator(name).nth(view).evaluate("(canvas) => canvas.toDataURL()")


def place(page, across, down, view=0):
    """Return the pixel at shares of the map's axes."""
    box = page.locator("#map").nth(view).bounding_box()
    return box["x"] + 54 + across * (box["width"] - 64), box["y"] + 8 + down * (box["height"] - 44)


def assert_located(tiling, text):
    beta, alpha = map(float, re.match(r"β = (\S+), α = (\S+)", text).groups())
    if "Below what" in text:
        with pytest.raises(mplib.NotComputedError):
            tiling.locate(beta, 0.98 * alpha)
        return None
    tile = tiling.tiles[int(re.search(r"Tile (\d+)", text)[1])]
    assert tile is tiling.locate(beta, alpha)
    entries = (f"{'+−'[sign < 0]}{j}" for j, sign in zip(tile.support, tile.signs, strict=True))
    assert text.endswith(": " + (", ".join(entries) or "empty"))
    return tile


def tiling_of(kind):
    if kind == "plain":
        return mplib.support_tiling(*double_edge_problem(), 5)
    if kind == "general":
        options = {"dense": np.tri(20), "penalty_factor": np.linspace(0.5, 2, 50), "positive": True}
        return mplib.support_tiling(*spread_problem(0), 5, **options)
    field = notebook_code("performance").star_field((70, 70), 6, seed=0)
    return mplib.support_tiling(field.blur, field.picture, 8, (0.01, 1), dense=field.background)


@pytest.mark.parametrize("kind", ["plain", "general", "picture"])
def test_the_pointer_agrees_with_locate(page, tmp_path, kind):
    tiling = tiling_of(kind)
    show(page, tmp_path, mplib.explore(tiling))
    betas = np.log(tiling.beta_view)
    shares, seen = np.log(share_view(tile_outlines(tiling, tiling.beta_view))), set()
    for across, down in np.random.default_rng(0).uniform(0.02, 0.98, (40, 2)):
        page.mouse.move(*place(page, across, down))
        seen.add(assert_located(tiling, text := report(page)))
        beta, alpha = map(float, re.match(r"β = (\S+), α = (\S+)", text).groups())
        share = alpha / tiling.tiles[0].alpha_bounds(beta)[0]
        assert np.interp(np.log(beta), betas, (0, 1)) == pytest.approx(across, abs=0.005)
        assert np.interp(np.log(share), shares, (1, 0)) == pytest.approx(down, abs=0.005)
    assert len(seen) > 6


def test_clicks_drags_and_keys_act_on_their_own_view_only(page, tmp_path):
    tiling = mplib.support_tiling(*double_edge_problem(), 5)
    view = mplib.explore(tiling, mplib.select_support(tiling, 2), tiling.tiles[3])
    show(page, tmp_path, type(view)("", view._repr_html_() * 2, b""))
    other = picture(page, "#map", 1)
    page.mouse.click(*place(page, 0.3, 0.3))
    page.mouse.move(0, 0)
    assert assert_located(tiling, report(page))
    before = picture(page, "#path")
    page.mouse.move(*place(page, 0.3, 0.3))
    page.mouse.down()
    page.mouse.move(*place(page, 0.7, 0.3), steps=3)
    page.mouse.up()
    assert picture(page, "#path") != before

    for act in (
        lambda: (
            page.keyboard.down("Control"),
            page.mouse.wheel(0, -200),
            page.keyboard.up("Control"),
        ),
        lambda: page.keyboard.press("Shift+ArrowLeft"),
        lambda: page.keyboard.press("0"),
        lambda: page.keyboard.press("ArrowLeft"),
        lambda: page.locator("#column").first.select_option(index=1),
        lambda: page.locator("#beta").first.fill("0.5"),
    ):
        before = picture(page, "#map")
        act()
        page.wait_for_timeout(100)
        assert picture(page, "#map") != before
    page.locator("#map").first.focus()
    for _ in range(20):
        page.keyboard.press("ArrowUp")
    page.keyboard.press("ArrowDown")
    assert len(assert_located(tiling, report(page)).support) == 1 and "entered" in report(page)
    assert picture(page, "#map", 1) == other
    page.emulate_media(color_scheme="dark")
    assert picture(page, "#map", 1) != other


def test_on_a_phone_the_map_zooms_and_a_tapped_tile_is_described_beside_it(browser, tmp_path):
    page = browser.new_page(viewport={"width": 375, "height": 667}, has_touch=True, is_mobile=True)
    show(page, tmp_path, mplib.explore(tiling_of("plain")))
    page.touchscreen.tap(*place(page, 0.5, 0.4))
    assert "Support of" in report(page)
    expect(page.locator("#info")).to_be_in_viewport(ratio=1)

    before, (x, y) = picture(page, "#map"), place(page, 0.5, 0.5)
    touch = page.context.new_cdp_session(page)
    for kind, gap in (("touchStart", 20), ("touchMove", 40), ("touchMove", 70)):
        points = [{"x": x - gap, "y": y}, {"x": x + gap, "y": y}]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    assert picture(page, "#map") != before
    page.locator("#reset").click()
    assert picture(page, "#map") == before
    page.close()


def test_the_zoomed_view_follows_the_arrow_keys(page, tmp_path):
    show(page, tmp_path, mplib.explore(tiling_of("plain")))
    page.locator("#map").focus()
    for key in ["+"] * 5 + ["ArrowRight"] * 120:
        page.keyboard.press(key)
    walked = float(page.locator("#beta").get_attribute("aria-valuetext") if report(page) else 0)
    edges = []
    for across in (0.02, 0.98):
        page.mouse.move(*place(page, across, 0.5))
        edges.append(float(re.match(r"β = ([^,]+)", report(page))[1]))
    assert edges[0] < walked < edges[1]


def test_plus_zooms_onto_tiles_and_the_view_follows_the_slider(page, tmp_path):
    problem = Model("gamma_gaussian", m=40, n=80, support_size=5, sigma=0.05).draw(24)
    show(page, tmp_path, mplib.explore(mplib.support_tiling(*problem[:2], 7, (1e-6, 100))))
    for _ in range(7):
        page.locator("#in").click()
    for down in (0.02, 0.98):
        page.mouse.move(*place(page, 0.5, down))
        assert "Tile" in report(page)
    page.locator("#beta").fill("0.95")
    edges = []
    for across in (0.02, 0.98):
        page.mouse.move(*place(page, across, 0.5))
        edges.append(float(re.match(r"β = ([^,]+)", report(page))[1]))
    assert edges[0] < float(page.locator("#beta").get_attribute("aria-valuetext")) < edges[1]


def test_on_a_phone_a_long_support_is_shown_whole_and_a_zoomed_map_pans(browser, tmp_path):
    page = browser.new_page(viewport={"width": 375, "height": 667}, has_touch=True, is_mobile=True)
    table = pd.DataFrame(np.eye(12)).add_prefix("a long name of a column ")
    show(page, tmp_path, mplib.explore(mplib.support_tiling(table, np.arange(1.0, 13), 10)))
    page.touchscreen.tap(*place(page, 0.5, 0.9))
    assert re.search(r"Support of (9|10)", report(page))
    assert page.locator("#info").evaluate("(box) => box.scrollHeight <= box.clientHeight")
    assert page.locator("#help").inner_text().startswith("Tap a tile")
    action = "(map) => getComputedStyle(map).touchAction"
    assert page.locator("#map").evaluate(action) == "pan-y"
    page.locator("#in").tap()
    assert page.locator("#map").evaluate(action) == "none"
    page.close()


@pytest.mark.parametrize("taps", [[], ["#out"], ["#in", "#out", "#out"]])
def test_on_a_phone_each_swipe_over_the_whole_map_scrolls_the_page(browser, tmp_path, taps):
    page = browser.new_page(viewport={"width": 375, "height": 667}, has_touch=True, is_mobile=True)
    show(page, tmp_path, mplib.explore(tiling_of("plain")))
    page.evaluate("document.body.style.height = '3000px'")
    for button in taps:
        page.locator(button).tap()
    touch = page.context.new_cdp_session(page)
    for _ in range(2):
        before, (x, y) = page.evaluate("scrollY"), place(page, 0.2, 0.9)
        moves = [("touchStart", 0), *(("touchMove", up) for up in range(5, 45, 5))]
        for kind, up in moves:
            point = {"x": x, "y": y - up}
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
            report(page)
        touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        assert page.evaluate("scrollY") > before
    page.close()


def test_the_wheel_scrolls_the_page_past_the_explorer(page, tmp_path):
    show(page, tmp_path, mplib.explore(tiling_of("plain")))
    page.evaluate("document.body.style.height = '3000px'")
    page.mouse.move(*place(page, 0.5, 0.5))
    page.mouse.wheel(0, 300)
    page.wait_for_function("window.scrollY > 100")


def test_names_stay_text_and_a_picture_stands_in_for_scripts(page, browser, tmp_path):
    (A, y), names = (
        spread_problem(0, 10, 4),
        ["</script><script>alert(1)", "<b>x", "<!--", "$a$ {}"],
    )
    tiling = mplib.support_tiling(pd.DataFrame(A, columns=names), y, 4)
    show(
        page,
        tmp_path,
        mplib.explore(tiling, highlight=names, posterior=mplib.sample_posterior(tiling)),
    )
    page.mouse.move(*place(page, 0.5, 0.99))
    assert all(name in report(page) for name in names) and not page.locator("b").count()
    assert not page.locator("img").is_visible()
    still = browser.new_page(java_script_enabled=False)
    still.goto(page.url)
    assert still.locator("img").is_visible()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The book. Building it fails on any broken link or reference, and needs no browser."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(workspace.RUNS_VARIABLE, str(tmp_path_factory.mktemp("runs")))
        return book.build().parent


def test_the_book_has_every_notebook_and_the_reference(site):
    assert {p.stem for p in site.glob("notebooks/*")} == {
        p.stem for p in ROOT.glob("notebooks/*.py")
    }
    reference = (site / "docs" / "reference.html").read_text(encoding="utf-8")
    assert all(name in reference for name in set(mplib.__all__) - {"limits"})


def test_the_book_works_from_disk(page, site):
    page.set_viewport_size({"width": 1366, "height": 768})
    for path in [site / "index.html", *site.glob("docs/*.html"), *site.glob("notebooks/*.html")]:
        page.goto(path.as_uri())
        page.evaluate("document.querySelectorAll('details').forEach((part) => (part.open = true))")
        cut_off = "(blocks) => blocks.filter((b) => b.scrollWidth > b.clientWidth + 1).length"
        assert page.locator("pre").evaluate_all(cut_off) == 0
        for width in (375, 1366):
            page.set_viewport_size({"width": width, "height": 768})
            assert page.evaluate(TABLES_THAT_STICK_OUT) == 0, f"{path.name} at {width}"
        for text in page.locator("article img").evaluate_all("(all) => all.map((i) => i.alt)"):
            assert len(text.split()) > 5, f"{path.name} has a picture called {text!r}"
        if path.parent.name == "notebooks":
            assert page.locator("article a[href*='glossary']").count()
        if page.locator("article .math").count():
            page.evaluate("MathJax.startup.promise")
            assert page.locator("mjx-container svg").count()
            assert not page.locator("[data-mjx-error]").count(), path.name
    page.goto((site / "notebooks" / "method.html").as_uri())
    assert page.locator("details:not([open])").count() >= 5
    page.locator("#map").hover()
    assert "β = " in report(page)
    page.goto((site / "search.html").as_uri() + "?q=Huber")
    expect(page.locator("#search-results a").first).to_be_visible(timeout=60_000)


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """A download of the notebooks, and an empty Jupyter home."""
    copy = tmp_path / "project"
    shutil.copytree(ROOT / "notebooks", copy / "notebooks")
    # As after a refresh, or a slow checkout.
    os.utime(copy / "notebooks" / "method.py", (1e9, 1e9))
    shutil.copytree(ROOT / "tasklib", copy / "tasklib")
    for name in ("tasks.py", "pyproject.toml"):
        shutil.copy(ROOT / name, copy)
    for name in ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    return copy


def test_only_committed_notebooks_are_trusted(copy):
    edited, added = copy / "notebooks" / "noise.ipynb", copy / "notebooks" / "mine.ipynb"
    added.write_bytes(edited.read_bytes())
    edited.write_bytes(edited.read_bytes() + b" ")
    assert set(copy.glob("notebooks/*.ipynb")) - set(lab.trust_committed(copy)) == {edited, added}
    method = copy / "notebooks" / "method.ipynb"
    method.write_bytes(method.read_bytes().replace(b"\n", b"\r\n"))
    assert method in lab.trust_committed(copy)


def test_the_book_is_built_into_an_empty_folder(runs, monkeypatch):
    def sphinx(command, cwd):
        Path(cwd, "site").mkdir()
        Path(cwd, "site", "index.html").touch()

    monkeypatch.setattr(book.subprocess, "call", sphinx)
    (runs / "html").mkdir(parents=True)
    (runs / "html" / "private.png").touch()
    assert list(book.build().parent.iterdir()) == [runs / "html" / "index.html"]
    assert (runs / "earlier/1/html/private.png").exists()


def test_a_saved_traceback_stops_the_book(copy, monkeypatch, capsys):
    notebook = nbformat.read(path := copy / "notebooks" / "noise.ipynb", 4)
    error = nbformat.v4.new_output("error", ename="KeyError", evalue="", traceback=[])
    next(cell for cell in notebook.cells if cell.cell_type == "code").outputs.append(error)
    nbformat.write(notebook, path)
    monkeypatch.setattr(book, "project_root", lambda: copy)
    with pytest.raises(ValueError, match="noise.ipynb was saved with a traceback"):
        book.build()
    assert "your saved edits, and their data: noise.ipynb." in capsys.readouterr().err


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_lab_opens_on_a_live_explorer_behind_a_token(page, tmp_path, copy):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "invoke", "lab", "--no-browser", f"--port={port}"]
    server = subprocess.Popen(
        command, cwd=copy, stderr=subprocess.PIPE, text=True, start_new_session=True
    )
    try:
        found = (re.search(r"http://127.0.0.1:\S+token=\w+", line) for line in server.stderr)
        url = next(filter(None, found))[0]
        log = []
        threading.Thread(target=log.extend, args=[server.stderr], daemon=True).start()
        assert page.request.get(re.sub(r"/lab.*", "/api/contents", url)).status == 403
        page.goto(url)
        page.get_by_text("Python 3 (ipykernel) | Idle").wait_for()
        expect(page.locator("#map")).to_be_in_viewport(timeout=60_000)
        page.locator("#map").hover()
        assert "β = " in report(page)
        assert page.locator(".jp-Dialog, .Toastify__toast").all_inner_texts() == []
        # The explorer's cell runs by itself.
        cell = page.locator(".jp-CodeCell", has=page.locator("#map"))
        page.locator(".jp-RenderedMarkdown").get_by_text("The map is interactive").click()
        for _ in range(2):
            page.keyboard.press("Shift+Enter")
            page.wait_for_timeout(300)
        expect(cell.locator(".jp-OutputPrompt").first).to_have_text("[1]:", timeout=60_000)

        page.get_by_role("menuitem", name="Run", exact=True).click()
        page.locator('.lm-Menu-item[data-command="runmenu:run-all"]').click()
        for _ in range(600):
            if list(tmp_path.glob("runs/method/sure.png")):
                break
            page.wait_for_timeout(300)
        page.get_by_text("Python 3 (ipykernel) | Idle").wait_for()
        page.locator(".jp-WindowedPanel-outer").hover()
        page.locator(".jp-WindowedPanel-outer").evaluate("(panel) => panel.scrollTo(0, 0)")
        for _ in range(60):
            if page.locator("#map").is_visible():
                break
            page.mouse.wheel(0, 400)
            page.wait_for_timeout(200)
        page.locator("#map").hover()
        assert "β = " in report(page)
        # A click on the map leaves JupyterLab its shortcuts, and the map its arrow keys.
        page.locator("#map").click()
        clicked = report(page)
        page.keyboard.press("ArrowLeft")
        assert report(page) != clicked
        paired = copy / "notebooks" / "method.py"
        written = paired.stat().st_mtime_ns
        page.keyboard.press("Control+s")
        for _ in range(300):
            if paired.stat().st_mtime_ns > written:
                break
            page.wait_for_timeout(200)
        assert paired.stat().st_mtime_ns > written
        assert paired.read_bytes() == (ROOT / "notebooks" / "method.py").read_bytes()
        page.goto("about:blank")
        assert not any("without encryption" in line for line in log)
    finally:
        os.killpg(server.pid, signal.SIGTERM)
        server.wait()


def test_the_path_labels_the_selected_columns_first_and_panning_stops_at_the_edge(page, tmp_path):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(60, 30))).add_prefix("x")
    tiling = mplib.support_tiling(X, 3 * X.x0 - 2 * X.x1 + rng.normal(size=60), 14)
    units = np.r_[1e4, 1e4, np.ones(28)]  # in which the two real coefficients are the smallest
    page.add_init_script(
        "const write = CanvasRenderingContext2D.prototype.fillText; window.written = [];"
        "CanvasRenderingContext2D.prototype.fillText = function (text, ...place) {"
        "  window.written.push(text); write.call(this, text, ...place); }"
    )
    show(page, tmp_path, mplib.explore(tiling, mplib.select_support(tiling), column_scales=units))
    assert [text for text in page.evaluate("written") if text[0] == "x"][:2] == ["x0", "x1"]

    page.click("#in")
    page.focus("#map")
    for _ in range(30):
        page.keyboard.press("Shift+ArrowLeft")
        page.keyboard.press("Shift+ArrowUp")
    page.mouse.move(*place(page, 0.005, 0.005))
    beta = float(re.match(r"β = (\S+),", report(page))[1])
    assert beta == pytest.approx(tiling.beta_view[0], rel=0.1) and "The root" in report(page)
