"""The Chromium on PATH, kept to this machine."""

import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_NO_GPU = "--disable-gpu"  # Chromium would emulate one.


@contextmanager
def open_page(**settings):
    """A page whose requests to any other host are dropped."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=[*_OFFLINE, _NO_GPU])
        try:
            page = browser.new_page(
                viewport={"width": 1280, "height": 860}, reduced_motion="reduce", **settings
            )
            page.set_default_timeout(90_000)
            page.route(lambda url: urlsplit(url).hostname != "127.0.0.1", lambda r: r.abort())
            # MLflow's assistant panel would have its server look for language models.
            page.route("**/mlflow/assistant/**", lambda route: route.abort())
            yield page
        finally:
            browser.close()
