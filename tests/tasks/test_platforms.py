"""What other systems do, by simulation, and the other programs that read our output."""

import errno
import http.server
import json
import re
import runpy
import shutil
import subprocess
import threading
from pathlib import Path
from queue import SimpleQueue
from types import SimpleNamespace

import matplotlib.pyplot as plt
import pytest
from oracles import double_edge_problem

import mplib
from mplib.experiments import FailedTrialWarning, grid, run_sweep
from mplib.experiments.workers import Worker
from mplib.workflow.outputs import Ledger

ROOT = Path(__file__).parents[2]


def test_a_result_that_is_open_in_excel_loses_nothing(tmp_path, monkeypatch):
    def publish(text):
        ledger = Ledger(tmp_path, "own")
        staging = ledger.staging()
        for name in ("a.png", "b.csv", "c.ipynb"):
            (staging / name).write_text(text)
        ledger.publish(staging)

    def as_on_windows(path, target, rename=Path.rename):
        if path == tmp_path / "b.csv":
            raise PermissionError(errno.EACCES, "used by another process", str(path))
        return rename(path, target)

    publish("old")
    monkeypatch.setattr(Path, "rename", as_on_windows)
    with pytest.raises(PermissionError, match="b.csv.*The new results are in"):
        publish("new")
    assert [path.read_text() for path in tmp_path.glob("failed/1/*")] == ["new"] * 3
    assert [path.read_text() for path in Ledger(tmp_path, "own").results()] == ["old"] * 3


def test_writing_to_a_dead_worker_on_windows_is_no_error():
    tried = []

    def write(order):
        tried.append(order)
        raise OSError(errno.EINVAL, "Invalid argument")

    Worker.send(SimpleNamespace(process=SimpleNamespace(stdin=SimpleNamespace(write=write))), "job")
    assert len(tried) == 1


@pytest.mark.slow
def test_a_worker_on_macos_gets_one_thread():
    def threads(A, y, size):
        import os

        return {"threads": int(os.environ["VECLIB_MAXIMUM_THREADS"])}

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("VECLIB_MAXIMUM_THREADS", "8")
        trials = run_sweep(
            grid("gaussian", m=5, n=8, support_size=1), 1, methods=threads, workers=2
        )
    assert trials.threads.tolist() == [1]


@pytest.mark.slow
def test_renamed_methods_give_latex_that_compiles_and_marks_failures(tmp_path, monkeypatch, capsys):
    script = (ROOT / "notebooks" / "your_method.py").read_text(encoding="utf-8")
    frail = "lambda A, y, size: largest_of_ridge(A, y, size) if y[0] > 0 else 1 / 0"
    methods = f'methods = {{"R&D_1 #2": largest_of_ridge, "50% {{frail}}": {frail}, "o": "omp"}}'
    script = re.sub(r"(?m)^methods = .*", methods, script).replace("trials: int = 20", "trials = 6")
    (tmp_path / "copy.py").write_text(script, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    with plt.rc_context(), pytest.warns(FailedTrialWarning):
        runpy.run_path("copy.py", run_name="__main__")
    plt.close("all")
    table = re.search(r"(?s)\\begin\{tabular.*\\end\{tabular\}", capsys.readouterr().out)[0]
    assert r"R\&D\_1 \#2" in table and "failed)" in table
    assert table.count(r"p, R\&D\_1 \#2 against ") == 2
    if not shutil.which("pdflatex"):
        pytest.skip("compiling needs pdflatex")
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    Path("table.tex").write_text(f"{start}\n{table}\n\\end{{document}}", encoding="utf-8")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "table.tex"], capture_output=True, input=b""
    )
    assert done.returncode == 0, done.stdout.decode()


# Playwright drives only its own build of Firefox, so the page tests itself and reports back.
SELF_TEST = """<script>
const tell = (said) => fetch("/", { method: "POST", body: JSON.stringify(said) });
window.onerror = (error) => tell({ error });
window.onload = async () => {
  const root = document.querySelector(".mplib-explorer").shadowRoot;
  const map = root.getElementById("map"), frame = requestAnimationFrame;
  const drawn = () => new Promise((done) => frame(() => frame(done)));
  await drawn();
  const box = map.getBoundingClientRect(), before = map.toDataURL();
  root.getElementById("in").click();
  await drawn();
  const zoomed = map.toDataURL() !== before;
  const place = { clientX: box.left + box.width / 2, clientY: box.top + box.height / 5 };
  map.dispatchEvent(new PointerEvent("pointermove", place));
  await drawn();
  tell({ zoomed, text: root.getElementById("info").textContent });
};
</script>"""


@pytest.mark.slow
def test_the_explorer_works_in_firefox(tmp_path):
    if not (program := shutil.which("firefox") or shutil.which("firefox-esr")):
        pytest.skip("needs firefox")
    tiling, said = mplib.support_tiling(*double_edge_problem(), 5), SimpleQueue()
    mplib.explore(tiling).save(tmp_path / "view.html")
    page = (tmp_path / "view.html").read_bytes() + SELF_TEST.encode()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(
                b"HTTP/1.0 200 OK\r\nContent-Type: text/html; charset=utf-8\r\n\r\n" + page
            )

        def do_POST(self):
            said.put(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))

    # Without names, Firefox cannot reach its maker's services.
    (tmp_path / "user.js").write_text('user_pref("network.dns.disabled", true);')
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        browser = subprocess.Popen(
            [program, "--headless", "--no-remote", "--profile", tmp_path, url]
        )
        try:
            result = said.get(timeout=120)
        finally:
            browser.terminate()
            browser.wait()
            server.shutdown()
    assert result.get("zoomed"), result
    beta, alpha, number = re.match(r"β = (\S+), α = (\S+)\nTile (\d+)", result["text"]).groups()
    assert tiling.locate(float(beta), float(alpha)) is tiling.tiles[int(number)]
