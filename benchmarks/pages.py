"""What the pages cost: a watched run against an unwatched one, and the report against its run.

    python benchmarks/pages.py reference

It needs Chromium and an idle machine. The browser's own time counts against the watched run.
"""

import argparse
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

COMMAND = [sys.executable, "-P", "-m", "flexmarket"]
LONG_TASKS = """
window.longest = 0;
new PerformanceObserver((list) => {
  for (const task of list.getEntries()) longest = Math.max(longest, task.duration);
}).observe({ type: "longtask", buffered: true });
"""


def timed(*words):
    started = time.monotonic()
    subprocess.run([*COMMAND, *map(str, words)], check=True, capture_output=True)
    return time.monotonic() - started


def watched(tab, case, folder):
    folder.mkdir()
    words = [*COMMAND, "watch", folder, "--port=0"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
        try:
            tab.goto(server.stdout.readline().split()[1])
            seconds = timed("run", case, "--out", folder)
            tab.wait_for_selector(".verdict.good")
            tab.goto("about:blank")
            return seconds
        finally:
            server.terminate()


def open_report(tab, path):
    """The seconds until the first chart is drawn, and of the longest pause until then."""
    tab.add_init_script(LONG_TASKS)
    started = time.monotonic()
    tab.goto(path.as_uri())
    tab.locator(".charts > div").first.scroll_into_view_if_needed()
    tab.wait_for_selector("[data-drawn]")
    return time.monotonic() - started, tab.evaluate("longest") / 1000


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", nargs="?", default="reference")
    parser.add_argument("--repeats", type=int, default=2)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, sync_playwright() as driver:
        work, alone, ratios = Path(name), [], []
        tab = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        for number in range(asked.repeats):
            alone.append(timed("run", asked.case, "--out", work / f"alone{number}"))
            ratios.append(watched(tab, asked.case, work / f"watched{number}") / alone[-1])
        run_s, page = statistics.median(alone), work / "alone0" / "report.html"
        print(f"A run takes {run_s:.1f} s. Watched: {', '.join(f'{r:.2f}' for r in ratios)} times")
        print(f"The report: {timed('report', page.parent) / run_s:.2f} times,", end=" ")
        print(f"{page.stat().st_size / 1e6:.1f} MB")
        figures_s = timed("report", page.parent, "--figures", work / "figures")
        print(f"With --figures: {figures_s / run_s:.2f} times")
        drawn_s, pause_s = open_report(tab, page)
        print(f"Its first chart after {drawn_s:.1f} s; the longest pause is {pause_s:.2f} s")


if __name__ == "__main__":
    main()
