"""Pages as a browser renders them."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
)


def rendered(page):
    """The DOM of the file `page` once headless Chromium has loaded it and run its scripts."""
    chromium = shutil.which("chromium")
    if chromium is None:
        pytest.skip("chromium is not on the PATH")
    # Chromium's sandbox refuses to start as root.
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [chromium, *FLAGS, *as_root, f"--user-data-dir={profile}", "--dump-dom"]
        return subprocess.run(
            [*command, Path(page).resolve().as_uri()],
            capture_output=True,
            encoding="utf-8",
            check=True,
            timeout=120,
        ).stdout
