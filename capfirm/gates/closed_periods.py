"""What a gate's plan takes over from the revisions whose closed periods it keeps."""

from collections.abc import Iterable
from dataclasses import replace

from capfirm.fallback import Fallback
from capfirm.planning.plan import Plan

_OF_CLOSED_PERIODS = "In an earlier revision: "


def with_earlier_fallbacks(plan: Plan, earlier: Iterable[Fallback]) -> Plan:
    """Add the fallbacks behind the closed periods, so that a good gate does not hide them."""
    kept = (
        replace(each, cause=_OF_CLOSED_PERIODS + each.cause.removeprefix(_OF_CLOSED_PERIODS))
        for each in earlier
    )
    return replace(plan, fallbacks=tuple(dict.fromkeys([*kept, *plan.fallbacks])))
