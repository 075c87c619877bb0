"""How to fill, checked once for the command line and the Python API alike. Light to import."""

from dataclasses import dataclass, field, replace

from mccli.errors import InputError
from mccli.training import FitSpec

MIXTURE = "mixture"


@dataclass(frozen=True)
class FillSpec:
    """What to fit. With `check`, each column's error is measured on cells that are held out."""

    fit: FitSpec = field(default_factory=FitSpec)
    mixture: bool = False  # asked for by name; otherwise it is chosen where it suits
    check: bool = True

    @staticmethod
    def of(method: str | None, fit: FitSpec, check: bool = True) -> "FillSpec":
        """For a method's name, which may be `MIXTURE` or None, and a `fit` that names no method."""
        if method != MIXTURE:
            return FillSpec(replace(fit, method=method), False, check)
        if flags := (spec := FillSpec(fit, True, check)).factor_flags():
            raise InputError(
                f"The mixture has no use for --{flags[0]}.", "Drop it, or choose another --method."
            )
        return spec

    def factor_flags(self) -> list[str]:
        """The flags that were given and that only a factor model can follow."""
        fit = self.fit
        others = {"method": fit.method, "scale": fit.scale != "data", "units shared": fit.units == "shared"}
        return [*(name for name in fit.given if name != "effort"), *(name for name in others if others[name])]
