"""How an iterative estimator tells the way that it ended."""


def describe_ending(converged: bool, diverged: bool = False) -> dict[str, bool]:
    """How an iteration ended, as `details` say it."""
    return {"converged": bool(converged and not diverged)} | (
        {"diverged": True} if diverged else {}
    )
