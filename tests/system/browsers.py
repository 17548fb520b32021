"""Airflow's UI in a real browser."""

import json

PATIENCE_MS = 120_000


def logged_in(browser, stack, username):
    password = json.loads((stack.home / "airflow" / "password.json").read_text())[username]
    tab = browser.new_page(color_scheme="light")
    tab.set_default_timeout(PATIENCE_MS)
    tab.goto(stack.url)
    tab.locator("input[name=username]").fill(username)
    tab.locator("input[name=password]").fill(password)
    tab.locator("button[type=submit]").click()
    tab.get_by_role("link", name="Dags").first.wait_for()
    return tab
