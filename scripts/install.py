"""Installs packages into a virtual environment: quickly with uv, or else with pip.

python3 scripts/install.py .venv --constraint constraints.txt --editable .

It creates the environment if need be. uv reads none of pip's settings, so they are passed on.
"""

import ast
import os
import subprocess
import sys
import venv
from pathlib import Path

CONSTRAINTS = Path(__file__).parent.parent / "constraints.txt"
# From the weakest to the strongest, as `pip config list` names them.
PIP_SECTIONS = ("global", "install", ":env:")
UV_VARIABLES = {
    "cert": "SSL_CERT_FILE",
    "client-cert": "SSL_CLIENT_CERT",
    "constraint": "UV_CONSTRAINT",
    "default-timeout": "UV_HTTP_TIMEOUT",
    "extra-index-url": "UV_EXTRA_INDEX_URL",
    "find-links": "UV_FIND_LINKS",
    "index-url": "UV_INDEX_URL",
    "retries": "UV_HTTP_RETRIES",
    "timeout": "UV_HTTP_TIMEOUT",
    "trusted-host": "UV_INSECURE_HOST",
}
# These do not bear on what is installed, or from where.
IGNORED_SETTINGS = {
    "break-system-packages",
    "cache-dir",
    "disable-pip-version-check",
    "no-cache-dir",
    "no-color",
    "no-input",
    "progress-bar",
    "quiet",
    "require-virtualenv",
    "root-user-action",
}


class UvCannotError(Exception):
    """Says why uv did not do the install."""


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("capfirm needs Python 3.11 or later: make PYTHON=python3.11")
    folder, *arguments = sys.argv[1:]
    python = Path(folder).absolute() / "bin" / "python"
    if not python.with_name("pip").exists():
        print(f"Creating the environment {folder}.", flush=True)
        venv.create(folder, symlinks=True, with_pip=True)
    try:
        install_with_uv(python, arguments)
    except UvCannotError as reason:
        print(f"Installing with pip, which is slower, because {reason}.", flush=True)
        sys.exit(subprocess.call([python, "-m", "pip", "install", *arguments]))


def install_with_uv(python: Path, arguments: list[str]) -> None:
    """Install uv into the environment, and run it with pip's settings."""
    listing = subprocess.check_output([python, "-m", "pip", "config", "list"], text=True)
    environment = {**os.environ, **uv_variables(pip_settings(listing))}
    uv = python.with_name("uv")
    if not uv.exists():
        print("Installing uv, which installs the rest.", flush=True)
        wanted = ["--only-binary=uv", f"--constraint={CONSTRAINTS}", "uv"]
        if subprocess.call([python, "-m", "pip", "install", "--quiet", *wanted]):
            raise UvCannotError("uv could not be installed")
    if subprocess.call([uv, "pip", "install", f"--python={python}", *arguments], env=environment):
        raise UvCannotError("uv failed")
    # Otherwise Python compiles each module when it is first used, and keeps the result.
    if os.environ.get("PYTHONDONTWRITEBYTECODE"):
        print("Compiling the modules now, because PYTHONDONTWRITEBYTECODE is set.", flush=True)
        all_but_tests = ["-x", "site-packages/.*/tests/", python.parent.parent / "lib"]
        subprocess.call([python, "-m", "compileall", "-q", "-j0", *all_but_tests])


def pip_settings(listing: str) -> dict[str, str]:
    """Read the settings that apply to `pip install` from the output of `pip config list`."""
    lines = [line.partition("=") for line in listing.splitlines()]
    return {
        key.removeprefix(f"{section}."): ast.literal_eval(value)
        for section in PIP_SECTIONS
        for key, _, value in lines
        if key.startswith(f"{section}.") and value != "''"  # pip ignores an empty value
    }


def uv_variables(settings: dict[str, str]) -> dict[str, str]:
    """Return the environment variables that give uv these settings of pip's."""
    if unknown := sorted(settings.keys() - UV_VARIABLES.keys() - IGNORED_SETTINGS):
        raise UvCannotError(f"pip's setting {', '.join(unknown)} is not passed on to uv")
    # Like pip, look in every index, and trust the system's certificates.
    variables = {"UV_INDEX_STRATEGY": "unsafe-best-match", "UV_SYSTEM_CERTS": "true"}
    for name, value in settings.items():
        if name in UV_VARIABLES:
            separator = "," if name == "find-links" else " "
            variables[UV_VARIABLES[name]] = separator.join(value.split())
    return variables


if __name__ == "__main__":
    main()
