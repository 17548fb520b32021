"""What a day is settled on, and the digest by which a change in that is found."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import pandas as pd

from capfirm.digests import digest_of
from capfirm.errors import InputError
from capfirm.jobs.context import JobContext
from capfirm.jobs.plan_inputs import measured_digest
from capfirm.plant.conditions import DayConditions, conditions_of
from capfirm.plant.sources import VALUE_COLUMN, Quantity
from capfirm.queries.records import require_binding
from capfirm.store import nominations, plans
from capfirm.store.connection import Database
from capfirm.store.events import events_in_force
from capfirm.store.input_reader import InputReader
from capfirm.store.nominations import Published
from capfirm.store.settlements import StoredEvaluation
from capfirm.store.terms import terms_of_day

FORM_VERSION = 1


@dataclass(frozen=True, eq=False)
class SettlementInputs:
    lineage: list[Published]  # from the day-ahead revision to the binding one
    conditions: DayConditions
    measured: dict[Quantity, pd.DataFrame]

    @property
    def nomination_key(self) -> int:
        return self.lineage[-1].key

    @cached_property
    def digest(self) -> str:
        """Equal for equal inputs to the same nomination."""
        measured = {name: measured_digest(rows) for name, rows in self.measured.items()}
        return digest_of({"version": FORM_VERSION, "conditions": self.conditions.digest} | measured)


def present_inputs(context: JobContext, day: date) -> SettlementInputs:
    """Load the day's inputs. Its own terms hold, with every event that is now in force."""
    lineage = nominations.lineage(context.db, context.plant.name, day)
    lineage = lineage or [require_binding(context.db, context.registration(), day, context.clock())]
    terms = terms_of_day(context.db, context.plant.name, day)
    assert terms is not None
    if terms.problem:
        raise InputError(
            f"The dated changes do not fit the terms that {day} was nominated under: "
            f"{terms.problem}. Correct the change, or run `capfirm settle {context.plant.name} "
            f"--day {day} --reprice`"
        )
    # The solver's settings are no terms: a time limit that proved too short can be raised.
    plant = terms.plant.model_copy(update={"solver": context.plant.solver})
    conditions = conditions_of(plant, day, events_in_force(context.db, plant, day, day))
    measured = _measured(context.db, conditions, context.inputs)
    return SettlementInputs(lineage, conditions, measured)


def was_made_from(
    context: JobContext, evaluation: StoredEvaluation, inputs: SettlementInputs
) -> bool:
    """Say whether an evaluation of the same nomination had these very inputs."""
    if evaluation.inputs_digest:
        return evaluation.inputs_digest == inputs.digest
    # 0.1.0 stored no digest, but the plan and the last batch tell what it read.
    conditions = plans.load_plan(context.db, inputs.lineage[-1].plan_key).conditions
    measured = _measured(context.db, conditions, InputReader(evaluation.last_batch_id))
    return replace(inputs, conditions=conditions, measured=measured).digest == inputs.digest


def _measured(
    db: Database, conditions: DayConditions, reader: InputReader
) -> dict[Quantity, pd.DataFrame]:
    plant, day = conditions.plant, conditions.day
    reader.refresh(db, plant.name)
    return {
        quantity: reader.measurements(db, plant, quantity, day, day) for quantity in VALUE_COLUMN
    }
