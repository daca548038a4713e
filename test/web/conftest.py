import os
import shutil

import psutil
import pytest

QUIET = [
    *("--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]
WITHOUT_A_GPU = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]


@pytest.fixture
def browser():
    pytest.importorskip("viser", reason="viser is not installed")
    playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    path = shutil.which(os.environ.get("TPHSMM_BROWSER", "chromium"))
    if path is None:
        pytest.skip("there is no browser: install chromium, or name one in TPHSMM_BROWSER")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path, args=QUIET + WITHOUT_A_GPU)
        # Drawing in software must not starve the nodes.
        found = browser.new_browser_cdp_session().send("SystemInfo.getProcessInfo")
        for each in found["processInfo"]:
            if each["type"] == "GPU":
                for thread in psutil.Process(each["id"]).threads():
                    os.setpriority(os.PRIO_PROCESS, thread.id, max(os.nice(0), 8))
        yield browser
        browser.close()
