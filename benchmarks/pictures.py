"""Retakes docs/page.png and docs/fit.png from the synthetic quotes: python -m benchmarks.pictures [CHROMIUM]."""

import io
import shutil
import sys

from PIL import Image
from playwright.sync_api import sync_playwright

from benchmarks.cases import ROOT
from benchmarks.harness import serving

_SMILES_ONLY = """
header, form, .status, #market, .buttons, select, #fit > :not(.title, .tiles, :has(.smiles)) { display: none; }
main { display: block; height: auto; }
.smiles { grid-template-columns: repeat(3, 1fr); }
.smiles figure:nth-child(-n + 4) { display: none; }
.title h2::after { content: ", on synthetic quotes"; }
"""


def save(screenshot, name):
    image = Image.open(io.BytesIO(screenshot)).convert("RGB")
    image.quantize(256, dither=Image.Dither.NONE, method=Image.Quantize.MAXCOVERAGE).save(ROOT / "docs" / name)


def main(chromium="chromium"):
    with serving(workers=1) as service, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which(chromium))
        page = browser.new_page(viewport={"width": 1440, "height": 900}, device_scale_factor=1.5)
        page.set_default_timeout(120_000)
        page.goto(service.url)
        page.get_by_role("tab", name="Calibrate").click()
        page.get_by_role("button", name="Synthetic VIX").click()
        page.wait_for_selector("#market")
        page.get_by_role("button", name="Calibrate").click()
        page.wait_for_selector("#fit[aria-busy=false]")
        save(page.screenshot(), "page.png")
        page.add_style_tag(content=_SMILES_ONLY)
        page.set_viewport_size({"width": 1100, "height": 900})
        page.wait_for_timeout(5000)  # the charts resize by themselves, and say nothing when they have
        save(page.locator("#calibrating .answer").screenshot(), "fit.png")


if __name__ == "__main__":
    main(*sys.argv[1:])
