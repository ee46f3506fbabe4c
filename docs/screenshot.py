"""Take the README's screenshot again: `python -m docs.screenshot`."""

from benchmarks.browser import ROOT, chromium, serve, visit

if __name__ == "__main__":
    with serve() as server, chromium() as browser:
        page = visit(browser, f"{server.url}/?model=hopf&basis=hermite&n=15")
        page.screenshot(path=ROOT / "assets" / "screenshot.png")
