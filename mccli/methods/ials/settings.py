"""The settings of `ials`."""

from dataclasses import dataclass

from mccli.methods.settings import Settings, setting


@dataclass(frozen=True)
class IalsSettings(Settings):
    center: str = setting("none", str, "This method fits no mean and no biases.", choices=("none",))
    lambda_: float | None = setting(
        None, float, "The weight of the penalty. Tuned if left out.", low=1e-9, high=1e9
    )
    alpha: float | None = setting(
        None,
        float,
        "The weight of every cell, where an event has 1 on average. Tuned if left out.",
        low=1e-9,
        high=1e6,
    )
    damping: float | None = setting(
        None,
        float,
        "An event's weight is divided by its item's number of events to this power. Tuned if left out.",
        low=0,
        high=1,
    )
    blend: float | None = setting(
        None,
        float,
        "The weight in a list of the items that are often chosen with the user's own. "
        "0 if left out, unless --effort best can tune it on --valid or --valid-by time.",
        low=0,
        high=1e6,
    )
