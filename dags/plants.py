"""The Airflow DAGs of each plant file: one nominates, one settles, and one serves any gates.

Tasks pass keys and share nothing but Postgres. They import their jobs as they run, so that
reading this file stays quick. Priorities rise along a DAG, so a run that has begun ends first.
"""

import logging
from datetime import timedelta
from typing import Any

from airflow.sdk import DAG, task
from airflow.sdk.exceptions import AirflowFailException, AirflowSkipException

from capfirm.orchestration.dag_ids import Job, dag_id
from capfirm.orchestration.daily import Daily
from capfirm.orchestration.fleet import scheduled_plants
from capfirm.orchestration.runs import (
    TASK_DEFAULTS,
    day_param,
    method_param,
    open_gate,
    open_run,
    solving_timeout,
    was_refused,
)
from capfirm.orchestration.scheduling import DeliveryDays, GateTimes
from capfirm.plant.gates import GateCalendar
from capfirm.plant.section import show_time
from capfirm.plant.settings import Plant

log = logging.getLogger("capfirm")

NOMINATE_DOC = """
### Nominate {plant.name}

Publishes what the plant will export in each period of the delivery day, before
{deadline} ({plant.timezone}) on the day before.

| Task | Does |
|---|---|
| `ingest` | Stores new measurements and forecasts |
| `scenarios` | Draws PV scenarios from what is known at the planning time |
| `solve` | Finds the best nomination, or falls back to a simpler one |
| `publish` | Checks ramps and bounds, plans again if the conditions changed, and stores it |
| `deliver` | Sends it to the destinations of the plant file, if it has any |

If `ingest` or `scenarios` fails the rest goes on, so a red run may still have published: the
log of `publish` says. Running a day again is safe.
"""

RENOMINATE_DOC = """
### Renominate {plant.name}

Revises the rest of the delivery day before each of its gates ({plant.timezone}).

| Task | Does |
|---|---|
| `ingest` | Stores new measurements and forecasts |
| `revise` | Plans the periods that the next gate leaves open, and publishes them |
| `deliver` | Sends the revision to the destinations of the plant file, if it has any |

If `ingest` fails the rest goes on. If `revise` fails, the standing nomination holds. A run that is
started by hand serves the next gate.
"""

SETTLE_DOC = """
### Settle {plant.name}

Accounts for a delivery day on the morning after.

| Task | Does |
|---|---|
| `ingest` | Stores new measurements |
| `evaluate` | Runs the battery against the measured PV, and finds the oracle's plan |
| `account` | Stores revenue and penalties for each period |

`account` is skipped while the day lacks measurements; `capfirm_catch_up` settles it when they
come. Running a day again is safe.
"""


def nominate_dag(plant: Plant) -> DAG:
    """Build the DAG that plans, publishes and sends the plant's nomination for a delivery day."""

    @task(priority_weight=21)
    def ingest() -> None:
        from capfirm.jobs.collect import collect

        with open_run(plant.name, "nominate") as run, run.yielding_to_deadline():
            collect(run.context, run.day)

    @task(priority_weight=22, trigger_rule="all_done")
    def scenarios() -> int | None:
        from capfirm.jobs import nominate

        with open_run(plant.name, "nominate") as run, run.yielding_to_deadline():
            return nominate.draw(run.context, run.day, run.method)

    @task(priority_weight=23, trigger_rule="all_done", execution_timeout=solving_timeout(plant))
    def solve(scenario_key: int | None) -> int:
        from capfirm.jobs import nominate

        if was_refused("scenarios"):
            raise AirflowSkipException("The request was refused; see the log of `scenarios`.")
        with open_run(plant.name, "nominate") as run:
            return nominate.solve(run.context, run.day, scenario_key, run.method)

    @task(priority_weight=24)
    def publish(plan_key: int) -> None:
        from capfirm.jobs.nominate import publish_or_replan

        with open_run(plant.name, "nominate") as run:
            outcome = publish_or_replan(
                run.context, run.day, plan_key, run.method, supersede=not run.is_backfill
            )
        if outcome.state == "missed":
            if not run.is_backfill:
                raise AirflowFailException(str(outcome))
            log.warning("%s", outcome)

    @task(priority_weight=25)
    def deliver() -> None:
        from capfirm.jobs import deliver as job
        from capfirm.orchestration.connections import connections_of

        with open_run(plant.name, "nominate") as run:
            if run.is_backfill:
                return
            with connections_of([run.context.registration().plant]):
                job.require_arrival(run.context, job.deliver(run.context, run.day))

    params = {
        "delivery_day": day_param("the next open day"),
        "scenario_method": method_param(),
    }
    with plant_dag(plant, "nominate", Daily.nominating(plant), NOMINATE_DOC, params) as dag:
        ingested, scenario_key = ingest(), scenarios()
        ingested >> scenario_key
        published = publish(solve(scenario_key))  # type: ignore[arg-type]
        delivered = deliver()
        published >> delivered
        [ingested, scenario_key, published, delivered] >> flag_failure()
    return dag


def renominate_dag(plant: Plant) -> DAG:
    """Build the DAG that revises the rest of a delivery day before each gate."""
    lead_minutes = plant.schedule.gate_lead_minutes

    # It must leave the plan its time, before the watchdog steps in at half the lead.
    @task(priority_weight=31, retries=0, execution_timeout=timedelta(minutes=lead_minutes / 4))
    def ingest() -> None:
        from capfirm.jobs.collect import collect

        with open_gate(plant.name) as (context, day, gate):
            collect(context, day, gate.due_at)

    @task(priority_weight=32, trigger_rule="all_done", execution_timeout=solving_timeout(plant))
    def revise() -> None:
        from capfirm.jobs.renominate import renominate

        with open_gate(plant.name) as (context, day, gate):
            log.info("%s", renominate(context, day, gate))

    @task(priority_weight=33)
    def deliver() -> None:
        from capfirm.jobs import deliver as job
        from capfirm.orchestration.connections import connections_of

        with open_gate(plant.name) as (context, day, _), connections_of([context.plant]):
            job.require_arrival(context, job.deliver(context, day))

    schedule = GateTimes(GateCalendar.of(plant), lead_minutes)
    with plant_dag(plant, "renominate", schedule, RENOMINATE_DOC, {}) as dag:
        ingested, revised, delivered = ingest(), revise(), deliver()
        ingested >> revised >> delivered
        [ingested, revised, delivered] >> flag_failure()
    return dag


def settle_dag(plant: Plant) -> DAG:
    """Build the DAG that evaluates a delivery day and stores its accounts."""

    @task(priority_weight=11)
    def ingest() -> None:
        from capfirm.jobs.collect import collect

        with open_run(plant.name, "settle") as run:
            collect(run.context)

    @task(priority_weight=12, trigger_rule="all_done", execution_timeout=solving_timeout(plant))
    def evaluate() -> int:
        from capfirm.jobs import settle

        with open_run(plant.name, "settle") as run:
            evaluation_key = settle.evaluate(run.context, run.day)
        if evaluation_key is None:
            raise AirflowSkipException(f"The settlement of {run.day} is postponed.")
        return evaluation_key

    @task(priority_weight=13)
    def account(evaluation_key: int) -> None:
        from capfirm.jobs import settle

        with open_run(plant.name, "settle") as run:
            if settle.account(run.context, evaluation_key) is None:
                raise AirflowSkipException(f"The settlement of {run.day} is postponed.")

    params = {"delivery_day": day_param("yesterday")}
    with plant_dag(plant, "settle", Daily.settling(plant), SETTLE_DOC, params) as dag:
        ingested, evaluation_key = ingest(), evaluate()
        ingested >> evaluation_key
        accounted = account(evaluation_key)  # type: ignore[arg-type]
        [ingested, accounted] >> flag_failure()
    return dag


@task(trigger_rule="one_failed", retries=0)
def flag_failure() -> None:
    """Fails the run if any task failed. Airflow itself looks only at a run's last tasks."""
    raise AirflowFailException("An earlier task failed; see its log.")


def plant_dag(
    plant: Plant, job: Job, schedule: Daily | GateTimes, doc: str, params: dict[str, Any]
) -> DAG:
    """Return an empty DAG with the settings that all of a plant's DAGs share."""
    is_daily = isinstance(schedule, Daily)
    when = f"daily at {schedule}" if is_daily else "before each gate"
    return DAG(
        dag_id(plant.name, job),
        description=f"{job.capitalize()} {plant.name}, {when}",
        doc_md=doc.format(plant=plant, deadline=show_time(plant.contract.deadline)),
        schedule=DeliveryDays(schedule) if isinstance(schedule, Daily) else schedule,  # type: ignore[abstract]
        allowed_run_types=None if is_daily else ["scheduled", "manual"],  # type: ignore[list-item]
        params=params,
        tags={"capfirm", job, plant.name},
        default_args=TASK_DEFAULTS,
        catchup=False,
        is_paused_upon_creation=False,
        max_active_runs=16,  # backfills are counted apart, so they cannot hold up a live run
        max_consecutive_failed_dag_runs=0,
    )


for scheduled_plant in scheduled_plants():
    nominate_dag(scheduled_plant)
    settle_dag(scheduled_plant)
    if GateCalendar.of(scheduled_plant).has_gates:
        renominate_dag(scheduled_plant)
