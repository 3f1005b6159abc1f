"""The size of the player of a default run of `motorway`, the time it takes to open, and its frame rate.

Usage: python benchmarks/player.py. It needs Playwright, and `chromium` on the path.
"""

import shutil
import statistics
import time
import warnings
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

from sumo_vtg import run, save

FRAMES_A_SECOND = """() => new Promise((done) => {
  const start = performance.now();
  let frames = 0;
  const count = () => (performance.now() - start < 3000 ? (frames++, requestAnimationFrame(count)) : done(frames / 3));
  count();
})"""


def seconds_to_open(page, path):
    start = time.perf_counter()
    page.goto(path.resolve().as_uri())
    page.wait_for_selector("#status", state="hidden")
    return time.perf_counter() - start


def frame_rate(page):
    page.fill("#scrub", "500")  # the road is full by then
    page.click("#play")
    rate = page.evaluate(FRAMES_A_SECOND)
    page.click("#play")
    return rate


def main(folder):
    path = save(run("motorway"), folder).with_name("player.html")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_context(offline=True).new_page()
        opening = statistics.median(seconds_to_open(page, path) for _ in range(3))
        print(f"The file has {path.stat().st_size / 1e6:.1f} MB, and opens in {opening:.1f} s.")
        print(f"It plays the whole road at {frame_rate(page):.0f} frames a second.")
        page.click("[data-jump=ttc]")
        print(f"While it follows a car, it plays at {frame_rate(page):.0f} frames a second.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with TemporaryDirectory() as scratch:
        main(scratch)
