"""The section ``inference``."""

from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from nilcps._config.base import Name, NonNegative, Section, SimulationCount
from nilcps._config.requirements import (
    refuse_repeats,
    require_model,
    require_native_weights,
    require_weights_per_realisation,
)
from nilcps._defaults import FIDUCIAL_SIMULATIONS, SIGMA_8, SIGMA_8_RANGE, TENSOR_RATIO

if TYPE_CHECKING:
    from nilcps._config.schema import Config


class InferenceOptions(Section):
    parameters: Annotated[dict[Name, tuple[NonNegative, NonNegative]], Field(min_length=1)]
    skies: Annotated[SimulationCount, Field(ge=FIDUCIAL_SIMULATIONS)] = 600

    @model_validator(mode="after")
    def _priors(self) -> Self:
        for name, (low, high) in self.parameters.items():
            if low >= high:
                raise ValueError(f"parameters.{name}: give [low, high], with low below high.")
        return self


def priors_of(config: "Config") -> dict[str, tuple[float, float]]:
    """By ``r``, by ``sigma_8``, or by a component's own spelling of its name."""

    def spelt(name: str) -> str:
        if name.lower() == SIGMA_8 and SIGMA_8 not in map(str.lower, config.component_names):
            return SIGMA_8
        is_r = name == TENSOR_RATIO
        return name if is_r else config.component_called(name, "inference.parameters")

    given = config.inference.parameters if config.inference else {}
    return {spelt(name): prior for name, prior in given.items()}


def infers_sigma_8(config: "Config") -> bool:
    return SIGMA_8 in priors_of(config) and SIGMA_8 not in config.component_names


def check(config: "Config") -> None:
    if config.inference is None:
        return
    require_model(config, "inference")
    require_native_weights(config, "inference")
    refuse_repeats("inference.parameters", config.inference.parameters)
    if TENSOR_RATIO in priors_of(config) and all(y.kind != "cmb" for y in config.components):
        raise ValueError("inference.parameters: r needs a component with simulate: cmb. Add one.")
    if infers_sigma_8(config):
        _check_sigma_8(config)
    if not any(component.varies for component in config.components):
        raise ValueError(
            "inference: no component is random, so the simulations would show no scatter. "
            "Simulate the CMB and the noise, or put {realisation} into their paths."
        )
    require_weights_per_realisation(config, "inference")


def _check_sigma_8(config: "Config") -> None:
    if not any(component.is_tsz_of_halos for component in config.components):
        raise ValueError(
            "inference.parameters: sigma_8 needs a component with simulate: halos or halo_tsz. "
            "Add one."
        )
    (low, high), (least, most) = priors_of(config)[SIGMA_8], SIGMA_8_RANGE
    if low < least or high > most:
        raise ValueError(
            f"inference.parameters.sigma_8: give a range within {least} to {most}. It is σ₈ "
            "itself, and no factor on the config's."
        )
