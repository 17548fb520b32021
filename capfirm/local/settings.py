"""The secrets and the configuration of the Airflow that `capfirm up` runs."""

import base64
import json
import os
import secrets
from pathlib import Path

from capfirm.home import home, private_folder, shipped_folder
from capfirm.local.client import AirflowError

HOST = "127.0.0.1"
USERNAME = "admin"


def airflow_home() -> Path:
    return private_folder("airflow")


def password_file() -> Path:
    return airflow_home() / "password.json"


def password() -> str:
    """Return the admin's password, which is made on first use."""
    return _kept_secrets(password_file(), {USERNAME: secrets.token_urlsafe(16)})[USERNAME]


def airflow_environment(metadata_url: str, port: int, *, scheduled: bool = True) -> dict[str, str]:
    """Return this process's environment with Airflow's settings added.

    The user's own variables override the defaults, but not the fixed settings or the keys.
    """
    password()  # writes the file that Airflow reads it from
    users_no_proxy = os.environ.get("no_proxy", os.environ.get("NO_PROXY"))
    no_proxy = f"{users_no_proxy},{HOST}" if users_no_proxy else HOST
    return {
        **_defaults(),
        **os.environ,
        **_fixed(metadata_url, port),
        **_keys(),
        "AIRFLOW__SCHEDULER__USE_JOB_SCHEDULE": str(scheduled),
        "CAPFIRM_HOME": str(home()),
        "NO_PROXY": no_proxy,
        "no_proxy": no_proxy,
    }


def task_slots() -> int:
    """Return how many tasks may run at once: more than the cores, since tasks also wait.

    A backfill gets half, which keeps every core at work while Airflow starts its next month.
    """
    return min(2 * ((os.cpu_count() or 1) + 1), 16)


def _defaults() -> dict[str, str]:
    """Return the settings that the user's environment may override."""
    return {
        "AIRFLOW__API__INSTANCE_NAME": "capfirm",
        "AIRFLOW__CORE__PARALLELISM": str(task_slots()),
        "AIRFLOW__CORE__MIN_SERIALIZED_DAG_UPDATE_INTERVAL": "0",
        "AIRFLOW__DAG_PROCESSOR__PARSING_PROCESSES": "1",
        "AIRFLOW__DAG_PROCESSOR__PRINT_STATS_INTERVAL": "0",
        "AIRFLOW__LOGGING__COLORED_CONSOLE_LOG": "False",
        # Tasks that died with the scheduler are found within a minute or two, not ten.
        "AIRFLOW__SCHEDULER__ORPHANED_TASKS_CHECK_INTERVAL": "20",
        "AIRFLOW__SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT": "120",
        "AIRFLOW__WORKERS__EXECUTION_API_TIMEOUT": "30",
        # Tasks run side by side; threads within each would only compete.
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }


def _fixed(metadata_url: str, port: int) -> dict[str, str]:
    """Return the settings that hold even if the shell has those of another Airflow."""
    address = metadata_url.partition("://")[2]
    bundle = {
        "name": "capfirm",
        "classpath": "airflow.dag_processing.bundles.local.LocalDagBundle",
        "kwargs": {"path": str(shipped_folder("dags"))},
    }
    return {
        "AIRFLOW_HOME": str(airflow_home()),
        "AIRFLOW_CONFIG": str(airflow_home() / "airflow.cfg"),
        "AIRFLOW__API__BASE_URL": f"http://{HOST}:{port}",
        "AIRFLOW__API__HOST": HOST,
        "AIRFLOW__API__PORT": str(port),
        "AIRFLOW__CORE__AUTH_MANAGER": (
            "airflow.api_fastapi.auth.managers.simple.simple_auth_manager.SimpleAuthManager"
        ),
        "AIRFLOW__CORE__EXECUTION_API_SERVER_URL": f"http://{HOST}:{port}/execution/",
        "AIRFLOW__CORE__EXECUTOR": "LocalExecutor",
        "AIRFLOW__CORE__LOAD_EXAMPLES": "False",
        "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_ALL_ADMINS": "False",
        "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE": str(password_file()),
        "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_USERS": _users(),
        "AIRFLOW__DAG_PROCESSOR__DAG_BUNDLE_CONFIG_LIST": json.dumps([bundle]),
        "AIRFLOW__DATABASE__SQL_ALCHEMY_CONN": f"postgresql+psycopg2://{address}",
        "AIRFLOW__DATABASE__SQL_ALCHEMY_CONN_ASYNC": f"postgresql+asyncpg://{address}",
        "AIRFLOW__LOGGING__BASE_LOG_FOLDER": str(airflow_home() / "logs"),
        "AIRFLOW__SCHEDULER__ENABLE_HEALTH_CHECK": "False",
    }


def _users() -> str:
    """List the admin, and a user who can only look if the password file has one for `viewer`."""
    has_viewer = "viewer" in json.loads(password_file().read_text())
    return f"{USERNAME}:admin" + (",viewer:viewer" if has_viewer else "")


def _keys() -> dict[str, str]:
    """Return Airflow's signing and encryption keys, which are made on first use."""
    fresh = {
        "AIRFLOW__API__SECRET_KEY": secrets.token_urlsafe(32),
        "AIRFLOW__API_AUTH__JWT_SECRET": secrets.token_urlsafe(64),
        "AIRFLOW__CORE__FERNET_KEY": base64.urlsafe_b64encode(secrets.token_bytes(32)).decode(),
    }
    return _kept_secrets(airflow_home() / "keys.json", fresh)


def _kept_secrets(path: Path, fresh: dict[str, str]) -> dict[str, str]:
    """Read the secrets from a private file, writing `fresh` to it first if it is missing."""
    if not path.exists():
        draft = path.with_suffix(".draft")
        draft.touch(mode=0o600)
        draft.write_text(json.dumps(fresh, indent=2) + "\n")
        draft.replace(path)
    try:
        kept = json.loads(path.read_text())
        return {name: kept[name] for name in fresh}
    except (ValueError, KeyError, TypeError):
        raise AirflowError(f"{path} is damaged; delete it, and new secrets are made.") from None
