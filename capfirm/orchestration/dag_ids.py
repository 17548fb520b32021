"""The names of a plant's DAGs."""

from typing import Literal

Job = Literal["nominate", "settle"]


def dag_id(plant_name: str, job: Job) -> str:
    """Return the id of the DAG that does this job for this plant."""
    return f"capfirm_{plant_name}_{job}"
