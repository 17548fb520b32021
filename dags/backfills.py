"""An Airflow DAG for each plant, which nominates and settles a range of past days.

Starting a task takes longer than a day's work, so each task does a month.
"""

from typing import Any

from airflow.sdk import DAG, Param, PokeReturnValue, task

from capfirm.orchestration import backfill
from capfirm.orchestration.dag_ids import backfill_dag_id
from capfirm.orchestration.fleet import scheduled_plants
from capfirm.orchestration.runs import TASK_DEFAULTS, method_param
from capfirm.plant.settings import Plant

DOC = """
### Backfill {plant.name}

Nominates and settles past days, each from what was known at its planning time. Nothing is sent,
and no live nomination is displaced.

| Task | Does |
|---|---|
| `ingest` | Stores new measurements and forecasts, and cuts the range into months |
| `month` | Goes through one month's days. If it is red, its log ends with the failed days and why |

A task that is *up for reschedule* waits for other backfills, which share half of the task slots.
To stop a run, mark it as failed. Running it again is safe, and skips the days that are done.
"""

# A sensor can give up its slot while it waits. Each step of a month has its own time limit.
WAITING_FOR_A_SEAT: dict[str, Any] = {
    "mode": "reschedule",
    "poke_interval": 30,
    "weight_rule": "absolute",
    "priority_weight": 0,
    "execution_timeout": None,
}


def backfill_dag(plant: Plant) -> DAG:
    """Build the DAG that goes through a range of the plant's days, a month to a task."""

    @task.sensor(**WAITING_FOR_A_SEAT)
    def ingest() -> PokeReturnValue:
        months = backfill.ingest(plant.name)
        return PokeReturnValue(is_done=months is not None, xcom_value=months)

    @task.sensor(
        **WAITING_FOR_A_SEAT,
        max_active_tis_per_dag=backfill.seat_count(),
        map_index_template="{{ task.op_kwargs.days | join(' to ') }}",
    )
    def month(days: list[str]) -> PokeReturnValue:
        return PokeReturnValue(is_done=backfill.run_month(plant.name, *days))

    params = {
        "first_day": Param(type="string", format="date", description="The plant's local day."),
        "last_day": Param(type="string", format="date", description="Included. Today at most."),
        "scenario_method": method_param(),
        "settings_key": Param(
            None,
            type=["null", "integer"],
            description="Leave it empty. `capfirm backfill` sets it for a copy of the plant file.",
        ),
    }
    with DAG(
        backfill_dag_id(plant.name),
        description=f"Nominate and settle past days of {plant.name}",
        doc_md=DOC.format(plant=plant),
        schedule=None,
        params=params,
        tags={"capfirm", "backfill", plant.name},
        default_args=TASK_DEFAULTS,
        is_paused_upon_creation=False,
        max_consecutive_failed_dag_runs=0,
    ) as dag:
        month.expand(days=ingest())
    return dag


for scheduled_plant in scheduled_plants():
    backfill_dag(scheduled_plant)
