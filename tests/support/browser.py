"""Headless Chromium."""

import shutil

from selenium import webdriver
from selenium.webdriver.chrome.service import Service


def open_browser(profile, size=(1280, 1000)):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync",
                 "disable-background-networking", "disable-component-update", "no-proxy-server",
                 "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
                 f"user-data-dir={profile}", f"window-size={size[0]},{size[1]}"]:
        options.add_argument("--" + flag)
    # Its sandbox starts neither as root nor in a container, and it loads only our own page.
    options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options)
