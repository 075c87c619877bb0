"""Settings are declared once, as dataclass fields. Flags, help and checks follow from that."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from mccli.errors import InputError
from mccli.runtime import MAX_RANK, Flag, flag_name


def setting(default: Any, kind: type, help: str, **limits: Any) -> Any:
    """Declare a setting. A default of None means that it is tuned or derived from the data."""
    return field(default=default, metadata={"flag": Flag(kind, help, **limits)})


@dataclass(frozen=True)
class Settings:
    """What every method takes. A method's own settings extend it."""

    rank: int | None = setting(
        None, int, "The most factors to use. Chosen from the data if left out.", low=1, high=MAX_RANK
    )
    iterations: int | None = setting(None, int, "The most iterations of one fit.", low=1, high=10**7)
    effort: str = setting(
        "normal", str, "How much work tuning and sampling may spend.", choices=("fast", "normal", "best")
    )

    center: str = setting(
        "biases",
        str,
        "Fit biases with the factors. Removing the mean alone, or nothing, gives the published objective.",
        choices=("biases", "mean", "none"),
    )

    def loss_name(self, binary: bool) -> str:
        """The loss for data that is binary or not."""
        return "square"

    @classmethod
    def flags(cls) -> dict[str, tuple[Flag, Any]]:
        """Each flag's name, without dashes in front, with its description and its default."""
        return {flag_name(item.name): (item.metadata["flag"], item.default) for item in fields(cls)}

    @classmethod
    def parse(cls, method: str, given: Mapping[str, Any]) -> Self:
        """Check values given by flag or attribute name. None stands for a value left out."""
        declared = {flag_name(item.name): item for item in fields(cls)}
        values = {}
        for key, value in given.items():
            name = flag_name(key)
            if value is None:
                continue
            if name not in declared:
                raise InputError(
                    f"{method} has no setting --{name}.",
                    "It takes " + ", ".join(f"--{known}" for known in declared) + ".",
                )
            values[declared[name].name] = declared[name].metadata["flag"].checked(name, value)
        return cls(**values)

    def by_flag(self) -> dict[str, Any]:
        """The values by flag name."""
        return {flag_name(item.name): getattr(self, item.name) for item in fields(self)}


@dataclass(frozen=True)
class PenalisedSettings(Settings):
    """What every method that minimises a penalised loss takes."""

    lambda_: float | None = setting(None, float, "The weight of the penalty. Tuned if left out.", low=0)
    tol: float | None = setting(
        None, float, "Stop when an iteration changes the objective by less than this share.", low=0, high=1
    )


@dataclass(frozen=True)
class LossSettings(PenalisedSettings):
    """For methods that can also classify binary data."""

    loss: str | None = setting(
        None,
        str,
        "The loss. If left out: logistic for binary data, and square otherwise.",
        choices=("square", "logistic", "squared-hinge"),
    )

    def loss_name(self, binary: bool) -> str:
        return self.loss or ("logistic" if binary else "square")


def bias_lambda_setting() -> Any:
    """Declare `bias_lambda`, for the methods that put a ridge penalty on their biases."""
    return setting(None, float, "The ridge penalty on the biases. Estimated if left out.", low=0)


def keep_setting() -> Any:
    """Declare `keep`, for the penalties that spare the leading singular values."""
    return setting(
        None, int, "How many leading singular values the penalty spares. Tuned if left out.", low=0
    )


def only_with(settings: Settings, attribute: str, other: str, *values: str) -> None:
    """Refuse a setting that would do nothing unless `other` has one of `values`."""
    if getattr(settings, attribute) is not None and getattr(settings, other) not in values:
        raise InputError(
            f"--{flag_name(attribute)} does nothing with --{other} {getattr(settings, other)}.",
            f"Leave it out, or use --{other} {' or '.join(values)}.",
        )
