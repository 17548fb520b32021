"""Which of two plans for a day prevails. This is the only place that decides it."""

from dataclasses import dataclass

from capfirm.planning.plan import Plan
from capfirm.store.nominations import Published
from capfirm.store.plans import StoredPlan

AFTER_A_FAILED_DRAW = "planned cautiously from a clear sky"  # the action of that fallback


@dataclass(frozen=True, eq=False)
class Contender:
    """A stored plan, with what is known of its scenarios."""

    stored: StoredPlan
    method: str  # "none" if it had no scenarios
    inputs_digest: str | None
    by_hand: bool = False
    is_backfill: bool = False

    @property
    def is_crude(self) -> bool:
        return self.method in ("clear_sky", "none") or self.stored.plan.solver == "none"

    @property
    def is_crude_by_failure(self) -> bool:
        """Whether a step failed, as opposed to the data allowing nothing better."""
        plan = self.stored.plan
        draw_failed = any(each.action == AFTER_A_FAILED_DRAW for each in plan.fallbacks)
        return draw_failed or plan.solver == "none"

    @property
    def age(self) -> tuple[int, int]:
        """Sorts plans from the oldest to the newest, by their scenarios first."""
        return self.stored.scenario_key or 0, self.stored.key


def reason_to_keep(
    standing: Contender, new: Contender, *, may_supersede: bool, releases: bool = False
) -> str | None:
    """Say why the standing plan stays, or return None if the new one takes its place.

    The new plan must have been made for the day's present conditions. A nomination by hand gives
    way only to a plan that `releases` it. A backfill follows its inputs, however poor they become.
    """
    if standing.by_hand:
        return None if releases else "It stays until `capfirm nominate --release` hands it back."
    if standing.stored.conditions.digest != new.stored.conditions.digest:
        return None
    if _adds_nothing(standing, new):
        return "Nothing changed."
    if not may_supersede:
        return "It stays: it is live."
    is_too_crude = new.is_crude_by_failure if standing.is_backfill else new.is_crude
    if is_too_crude and not standing.is_crude:
        return "It stays: the rerun reached only a crude fallback."
    if standing.is_crude and not new.is_crude:
        return None
    if new.age < standing.age:
        return "It stays: it is newer than the plan that was to be published."
    return None


def reason_to_keep_at_a_gate(
    binding: Published, has_same_inputs: bool, *, releases: bool = False
) -> str | None:
    """Say why a gate is not planned, or return None. A newer plan knows more of the day."""
    if binding.revision.by_hand:
        return None if releases else "It stays until `capfirm renominate --release` hands it back."
    return "Nothing changed." if has_same_inputs and not binding.revision.fallbacks else None


def fares_better(binding: Published, retried: Plan) -> bool:
    """Say whether a gate's plan from the same inputs needed fewer fallbacks than what binds."""
    found_a_solver = binding.revision.solver == "none" != retried.solver
    return found_a_solver or set(retried.fallbacks) < set(binding.revision.fallbacks)


def reason_to_keep_against_a_person(
    binding: Published | None, standing: StoredPlan | None, given: Plan
) -> str | None:
    """Say why the binding revision stays, or return None. A person's values prevail over any."""
    if not (binding and standing and binding.revision.by_hand):
        return None
    is_same = standing.plan.nominations_kwh.tolist() == given.nominations_kwh.tolist()
    return "Nothing changed." if is_same else None


def _adds_nothing(standing: Contender, new: Contender) -> bool:
    """Say whether the new plan has the same inputs and fared no better, or is the same plan."""
    old_plan, new_plan = standing.stored.plan, new.stored.plan
    same_fallbacks = old_plan.fallbacks == new_plan.fallbacks
    same_inputs = (
        standing.inputs_digest == new.inputs_digest
        and standing.stored.conditions.plant.solver.name == new.stored.conditions.plant.solver.name
    )
    if same_inputs and (same_fallbacks or not old_plan.fallbacks):
        return True
    same_energy = (old_plan.nominations_kwh == new_plan.nominations_kwh).all()
    return bool(same_energy and same_fallbacks and standing.method == new.method)
