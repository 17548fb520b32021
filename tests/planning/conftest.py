import pytest

from capfirm.planning.solvers import highs
from capfirm.planning.solvers.fast import interior_point


@pytest.fixture(params=["fast", "highs"])
def solver(request):
    """The [solver] section of a plant file, for each solver in turn."""
    return {"name": request.param}


@pytest.fixture
def tamper(monkeypatch):
    """Replaces a solver with `fault(real solver, problem, time limit)`."""

    def install(name, fault):
        module = {"fast": interior_point, "highs": highs}[name]
        real = module.solve
        monkeypatch.setattr(module, "solve", lambda *arguments: fault(real, *arguments))

    return install
