import json
import secrets

import pytest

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
