"""`airflow`, with capfirm already imported: `python -m capfirm.orchestration.warm scheduler`.

Airflow forks a process for each task and each DAG file. Forked from here, none has to import
pandas, scipy, pvlib and Pyomo again, which takes longer than most tasks' work.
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
_FOR_TASKS = ("capfirm.jobs.watchdog",)  # it imports the other jobs

if __name__ == "__main__":
    from airflow.__main__ import main

    only_parses_dags = "dag-processor" in sys.argv
    modules = _FOR_DAG_FILES if only_parses_dags else _FOR_DAG_FILES + _FOR_TASKS
    for module in modules:
        importlib.import_module(module)
    if not only_parses_dags:
        from capfirm.planning.solve import load_solver

        try:
            load_solver("fast")
        except Exception as error:  # each plan records it, and turns to the other solver
            print(f"The solver fast cannot be loaded: {error!r}", file=sys.stderr)
    gc.freeze()  # so that collections in a fork leave these pages shared
    main()
