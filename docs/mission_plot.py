"""Takes the README's picture from the page of a simulated mission. It needs Chromium."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    command = [sys.executable, "-m", "ifms_range", "demo", folder, "--passes", "120"]
    subprocess.run(command, check=True, capture_output=True)
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 950, "height": 700})
    page.goto(Path(folder, "out/summary/index.html").as_uri())
    page.wait_for_selector("body[data-drawn]")
    page.add_style_tag(content=".modebar { display: none }")
    page.locator("#time").screenshot(path=Path(__file__).with_name("mission.png"))
