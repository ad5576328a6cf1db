"""`relc view` on the fans, in Chromium: from a keystroke, a save elsewhere or a slider's move to new results."""

import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import Page, sync_playwright
from processes import ENVIRONMENT, RELC, SPECS

TARGETS = {"keystroke": 0.5, "save elsewhere": 0.5, "slider": 0.1}  # seconds
ROUNDS = 15
# It notes, by the system's clock, the last input and the frame in which the results next differ.
WATCH = """() => {
  const results = document.querySelector("#results .body"), before = results.textContent;
  addEventListener("input", () => (window.touched = Date.now() / 1000), { capture: true, once: true });
  window.answered = new Promise(function look(resolve) {
    requestAnimationFrame(() => (results.textContent === before ? look(resolve) : resolve(Date.now() / 1000)));
  });
}"""


def seconds(page: Page, path: Path, kind: str, number: int) -> float:
    """Odd rounds start while the figures of the round before are still being drawn."""
    if number % 2:
        page.wait_for_timeout(600)
    else:
        page.wait_for_selector("main:not(:has(.busy))")
    page.evaluate(WATCH)
    started = time.time()
    if kind == "save elsewhere":
        path.write_text(path.read_text("utf-8").replace("param C5 = ", "param C5 = 1 + "), "utf-8")
    elif kind == "slider":
        page.get_by_label("λ slider").press("ArrowRight")
    else:
        page.eval_on_selector("#text", "t => t.selectionStart = t.selectionEnd = t.value.indexOf('C5 = ') + 5")
        page.locator("#text").press("1")
    return page.evaluate("answered") - (started if kind == "save elsewhere" else page.evaluate("touched"))


def main() -> bool:
    with TemporaryDirectory() as folder, sync_playwright() as playwright:
        path = Path(shutil.copy(SPECS / "id_fans.rel", folder))
        command = [RELC, "view", str(path), "--no-browser"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=ENVIRONMENT) as server:
            try:
                page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
                page.goto(server.stdout.readline())
                page.wait_for_selector("#figures img", timeout=120_000)
                times = {kind: [seconds(page, path, kind, k) for k in range(ROUNDS)] for kind in reversed(TARGETS)}
            finally:
                server.terminate()
    ratios = {kind: statistics.median(times[kind]) / target for kind, target in TARGETS.items()}
    for kind, ratio in ratios.items():
        median, worst = statistics.median(times[kind]), max(times[kind])
        print(f"{kind:15} median {median:.3f} s, worst {worst:.3f} s: {ratio:.2f} of the target, {TARGETS[kind]} s")
    return max(ratios.values()) > 1


if __name__ == "__main__":
    sys.exit(main())
