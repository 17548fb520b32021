import json
import secrets
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.system.browsers import PATIENCE_MS
from tests.system.stacks import running_up


@pytest.fixture(scope="session")
def stack(tmp_path_factory):
    """One real `capfirm up`, shared by the system tests. Each test adds plants of its own."""
    folder = tmp_path_factory.mktemp("stack")
    passwords = folder / "capfirm home" / "airflow" / "password.json"
    passwords.parent.mkdir(mode=0o700, parents=True)
    passwords.touch(mode=0o600)
    passwords.write_text(
        json.dumps({user: secrets.token_urlsafe() for user in ("admin", "viewer")})
    )
    with running_up(folder) as running:
        yield running


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "This test needs chromium on the PATH."
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)
