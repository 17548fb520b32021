"""`airflow`, with capfirm already imported: `python -m capfirm.orchestration.warm scheduler`.

Airflow forks a process for each task and each DAG file. Forked from here, none has to import
pandas, scipy and pvlib or load Numba's code again, which takes longer than most tasks' work.
"""

import gc
import importlib
import sys

_FOR_DAG_FILES = (
    "airflow.dag_processing.dagbag",
    "airflow.providers.standard.decorators.python",
    "airflow.providers.standard.decorators.sensor",
    "airflow.sdk.execution_time.task_runner",
    "capfirm.orchestration.backfill",
    "capfirm.orchestration.fleet",
    "capfirm.orchestration.runs",
)
_FOR_TASKS = ("capfirm.jobs.backfill", "capfirm.jobs.watchdog")  # these import the other jobs
_COMPILED = ("capfirm.control.controllers", "capfirm.planning.solvers.fast.interior_point")


def _import_for_tasks() -> None:
    for module in _FOR_TASKS:
        importlib.import_module(module)
    for module in _COMPILED:
        try:
            importlib.import_module(module)
        except Exception as error:  # nominations go on without it, and record why
            print(f"{module} cannot be loaded: {error!r}", file=sys.stderr)


if __name__ == "__main__":
    from airflow.__main__ import main

    for module in _FOR_DAG_FILES:
        importlib.import_module(module)
    if "dag-processor" not in sys.argv:
        _import_for_tasks()
    gc.freeze()  # so that collections in a fork leave these pages shared
    main()
