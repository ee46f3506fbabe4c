"""Take the README's animation again: `python -m docs.screenshot`."""

from io import BytesIO

from PIL import Image

from benchmarks.browser import ROOT, chromium, serve, settle, slider, visit

ADDRESS = "/?model=double_well&method=constrained&n=3"
# N rises until the operator fit meets the reference fit, and then J falls.
PRESSES = [("n", "ArrowRight")] * 7 + [("j", "ArrowLeft")] * 6
WIDTH, MILLISECONDS = 1024, 600

if __name__ == "__main__":
    with serve() as server, chromium() as browser:
        page = visit(browser, server.url + ADDRESS)
        shots = [page.screenshot()]
        for setting, key in PRESSES:
            address = page.url
            slider(page, setting).press(key)
            page.wait_for_url(lambda url, before=address: url != before)
            shots.append(settle(page).screenshot())
    frames = [Image.open(BytesIO(shot)).convert("RGB") for shot in shots]
    for frame in frames:
        frame.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    palette = frames[len(frames) // 2].quantize(256, Image.Quantize.FASTOCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    pauses = [3 * MILLISECONDS, *[MILLISECONDS] * (len(rest) - 1), 3 * MILLISECONDS]
    first.save(
        ROOT / "assets" / "sliders.gif", save_all=True, append_images=rest, duration=pauses, loop=0
    )
