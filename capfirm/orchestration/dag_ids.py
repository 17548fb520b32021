"""The names of a plant's DAGs."""

from typing import Literal, get_args

Job = Literal["nominate", "renominate", "settle"]
FLEET_DAG_IDS = ("capfirm_watchdog", "capfirm_catch_up")


def dag_id(plant_name: str, job: Job) -> str:
    """Return the id of the DAG that does this job for this plant."""
    return f"capfirm_{plant_name}_{job}"


def backfill_dag_id(plant_name: str) -> str:
    return f"capfirm_{plant_name}_backfill"


def dag_ids(plant_name: str) -> list[str]:
    """List the ids of all the scheduled DAGs that a plant can have."""
    return [dag_id(plant_name, job) for job in get_args(Job)]
