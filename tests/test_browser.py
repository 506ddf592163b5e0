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

import numpy as np
import pandas as pd
import pytest
from oracles import double_edge_problem, spread_problem
from playwright.sync_api import expect, sync_playwright

import mplib
from mplib.plots.outlines import beta_view, share_view, tile_outlines
from mplib.workflow import book, workspace

ROOT = Path(__file__).parents[1]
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


@pytest.mark.parametrize("general", [False, True])
def test_the_pointer_agrees_with_locate(page, tmp_path, general):
    A, y = spread_problem(0) if general else double_edge_problem()
    options = {"dense": np.tri(20), "penalty_factor": np.linspace(0.5, 2, 50), "positive": True}
    tiling = mplib.support_tiling(A, y, 5, **options if general else {})
    show(page, tmp_path, mplib.explore(tiling))
    betas = np.log(beta_view(tiling))
    shares, seen = np.log(share_view(tile_outlines(tiling, beta_view(tiling)))), set()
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
        lambda: page.mouse.wheel(0, -200),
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
    for path in [site / "index.html", *site.glob("docs/*.html"), *site.glob("notebooks/*.html")]:
        page.goto(path.as_uri())
    page.goto((site / "notebooks" / "method.html").as_uri())
    expect(page.locator("mjx-container svg").first).to_be_visible(timeout=60_000)
    assert not page.locator("[data-mjx-error]").count()
    assert page.locator("details:not([open])").count() >= 5
    page.locator("#map").hover()
    assert "β = " in report(page)
    page.goto((site / "search.html").as_uri() + "?q=Huber")
    expect(page.locator("#search-results a").first).to_be_visible(timeout=60_000)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_lab_runs_the_method_notebook_behind_a_token(page, tmp_path, monkeypatch):
    copy = tmp_path / "project"
    shutil.copytree(ROOT / "notebooks", copy / "notebooks")
    # As after a refresh, or a slow checkout.
    os.utime(copy / "notebooks" / "method.py", (1e9, 1e9))
    for name in ("tasks.py", "pyproject.toml"):
        shutil.copy(ROOT / name, copy)
    for name in ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "invoke", "lab", "--no-browser", f"--port={port}"]
    server = subprocess.Popen(
        command, cwd=copy, stderr=subprocess.PIPE, text=True, start_new_session=True
    )
    try:
        found = (re.search(r"http://127.0.0.1:\S+token=\w+", line) for line in server.stderr)
        url = next(filter(None, found))[0]
        threading.Thread(target=server.stderr.read, daemon=True).start()
        assert page.request.get(re.sub(r"/lab.*", "/api/contents", url)).status == 403
        page.goto(url)
        page.get_by_text("Python 3 | Idle").wait_for()
        page.get_by_role("menuitem", name="Run", exact=True).click()
        page.locator('.lm-Menu-item[data-command="runmenu:run-all"]').click()
        for _ in range(600):
            if list(tmp_path.glob("runs/method/diabetes.png")):
                break
            page.wait_for_timeout(300)
        page.get_by_text("Python 3 | Idle").wait_for()
        page.locator(".jp-WindowedPanel-outer").hover()
        page.locator(".jp-WindowedPanel-outer").evaluate("(panel) => panel.scrollTo(0, 0)")
        for _ in range(60):
            if page.locator("#map").is_visible():
                break
            page.mouse.wheel(0, 400)
            page.wait_for_timeout(200)
        page.locator("#map").hover()
        assert "β = " in report(page)
        paired = copy / "notebooks" / "method.py"
        written = paired.stat().st_mtime_ns
        page.keyboard.press("Control+s")
        page.wait_for_timeout(5000)
        assert paired.stat().st_mtime_ns > written
        page.goto("about:blank")
    finally:
        os.killpg(server.pid, signal.SIGTERM)
        server.wait()
