"""The section ``foregrounds``. MC-NILC reads it too, so its checks are among the ILC's."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field

from nilcps._config.base import ANY_CASE, Fraction, Integer, Section
from nilcps._config.ilc import CovarianceWeight, Names

if TYPE_CHECKING:
    from nilcps._config.schema import Config


class ForegroundOptions(Section):
    """GNILC."""

    nuisance: Annotated[Names, Field(min_length=1)] = Field(default=["cmb", "noise"])
    extra_modes: Annotated[Integer, Field(ge=-100, le=100)] = 0
    deproject: Names = Field(default=[])
    covariance_weight: Annotated[CovarianceWeight, ANY_CASE] | None = None
    criterion: Annotated[Literal["aic", "sampling"], ANY_CASE] = "aic"
    bias_tolerance: Fraction | None = None

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        return {} if value is True else value


def foreground_names(config: "Config") -> list[str]:
    """The model's components that GNILC's maps should hold."""
    if (options := config.foregrounds) is None:
        return []
    nuisance = (config.nuisance(name).name for name in options.nuisance)
    others = {*nuisance, *config.seds_of(options.deproject)}
    return [y.name for y in config.components if not (y.name in others or y.is_noise)]
