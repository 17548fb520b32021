import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import capfirm
from capfirm import api

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = [getattr(api, name) for name in api.__all__]
TAKE_PARAMETERS = [
    *filter(inspect.isfunction, PUBLIC),
    api.Plant,
    api.Plant.with_settings,
    api.PlantData,
]


def test_the_api_example_runs_and_its_two_routes_agree(capsys):
    page = (ROOT / "docs" / "python-api.md").read_text()

    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1])

    by_steps, by_backtest = capsys.readouterr().out.split()
    assert by_steps == by_backtest
    assert float(by_steps) > 100


def test_every_public_name_is_importable_and_documented():
    page = (ROOT / "docs" / "python-api.md").read_text()

    assert [name for name in api.__all__ if f"`{name}" not in page] == []
    assert all(getattr(capfirm, name) is getattr(api, name) for name in api.__all__)


@pytest.mark.parametrize("public", TAKE_PARAMETERS, ids=lambda public: public.__name__)
def test_every_public_parameter_is_documented_with_its_type(public):
    parameters = inspect.signature(public).parameters.keys() - {"self"}

    documented = re.findall(r"(?m)^\**(\w+) : \S", inspect.getdoc(public))

    assert parameters - set(documented) == set()


def test_the_package_lists_the_same_names_as_the_api():
    imported = {}
    exec("from capfirm import *", imported)

    assert imported.keys() - {"__builtins__"} == set(api.__all__)


def test_the_api_is_listed_at_once_but_loaded_on_first_use():
    script = """
import sys, capfirm
print("backtest" in dir(capfirm), hasattr(capfirm, "bactest"), "pandas" in sys.modules)
print(capfirm.api.backtest is capfirm.backtest)
"""

    printed = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)

    assert printed.splitlines() == ["True False False", "True"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
