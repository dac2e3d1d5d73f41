import html
import json
import os
import re
import shutil
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import twostage as ts
from tests import studies
from twostage.report import write_report

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
LABEL = "<b>x</b>"

# The report runs no scripts, so a page around it takes the measurements, at a phone's width.
INSPECTOR = """<!DOCTYPE html><link rel="icon" href="data:,">
<iframe src="report.html" width="375"></iframe><pre></pre>
<script>
onload = () => {
  const page = frames[0].document, root = page.documentElement;
  document.querySelector("pre").textContent = JSON.stringify({
    answer: page.querySelector("#answer").innerText,
    markup: page.querySelectorAll("b, script").length,
    drawn: [...page.images].map(image => image.naturalWidth > 0),
    overflow: root.scrollWidth - root.clientWidth,
  });
};
</script>"""


@pytest.fixture
def site(tmp_path):
    """The address of a server for `tmp_path`."""
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on PATH")
def test_the_page_renders_with_no_request_and_a_label_stays_text(tmp_path, site):
    X, y = studies.pilot("classify")
    study = ts.Study(ts.Classification(error_rates=0.2, min_squared_distance=15))
    study.plan(X, np.where(y == "a", LABEL, "w" * 80))
    study.finalize(allow_short=True)
    write_report(study, tmp_path / "report.html")
    (tmp_path / "inspector.html").write_text(INSPECTOR)

    flags = [
        *["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"],
        *["--disable-background-networking", "--disable-component-update", "--no-proxy-server"],
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        f"--user-data-dir={tmp_path / 'profile'}",
        f"--log-net-log={tmp_path / 'net.json'}",
        "--enable-logging=stderr",
    ]
    command = [CHROMIUM, *flags, "--dump-dom", f"{site}/inspector.html"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)

    seen = json.loads(html.unescape(re.search("<pre>(.*)</pre>", done.stdout)[1]))
    assert LABEL in seen["answer"]
    assert seen["markup"] == 0
    assert seen["drawn"] == [True] * 7
    assert seen["overflow"] == 0
    # A request that the page's own policy stops shows on the console, not in the network's log.
    assert "Content Security Policy" not in done.stderr
    events = json.loads((tmp_path / "net.json").read_text(encoding="utf-8"))["events"]
    requests = [event.get("params", {}) for event in events]
    assert {r["url"] for r in requests if r.get("initiator") == site} == {f"{site}/report.html"}
