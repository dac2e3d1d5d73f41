"""What qualifies a plan's promise, read from the fields that every plan has."""

from twostage.procedures.plans import Plan

BELOW_FLOOR = "Where the error target lies below its floor, as it does here, no size reaches it."


def is_in_doubt(plan: Plan) -> bool:
    """Whether the pilot contradicts what the published sizes assume."""
    return plan.sizing == "published" and bool(plan.diagnostics and plan.diagnostics.spiked)


def is_out_of_reach(plan: Plan) -> bool:
    """Whether a target lies at or below the floor that no sample size lowers."""
    curve = plan.curve
    return curve is not None and any(
        name in curve.floors and curve.floors[name] >= goal for name, goal in curve.targets.items()
    )


def has_no_candidates(plan: Plan) -> bool:
    columns = plan.follow_up_columns()
    return columns is not None and len(columns) == 0
