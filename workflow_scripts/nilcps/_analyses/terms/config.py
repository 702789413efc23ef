"""The sections ``terms`` and ``budget``."""

from typing import TYPE_CHECKING, Annotated, Literal

from nilcps._config.base import ANY_CASE, ONE_OR_MORE, Count, Positive, Section
from nilcps._config.requirements import require_model

if TYPE_CHECKING:
    from nilcps._config.schema import Config


class TermOptions(Section):
    granularity: Annotated[Literal["term", "block"], ANY_CASE] = "term"
    estimator: Annotated[Literal["contracted", "explicit"], ANY_CASE] = "contracted"
    as_printed: bool = False
    four_point: bool = False
    bispectrum_bin_width: Count | None = None
    save_tensors: Annotated[list[str], ONE_OR_MORE] | None = None
    max_memory_gb: Positive = 4

    @property
    def forms(self) -> list[str]:
        """The paper's other forms that are asked for."""
        wanted = {
            "as_printed": self.as_printed,
            "four_point": self.four_point,
            "binned": self.bispectrum_bin_width,
        }
        return [name for name in wanted if wanted[name]]

    @property
    def needs_estimators(self) -> bool:
        """Whether any bispectrum or trispectrum is taken explicitly."""
        return bool(self.forms or self.save_tensors or self.estimator == "explicit")


class BudgetOptions(Section):
    bin_width: Count | None = None


def check(config: "Config") -> None:
    if config.terms.needs_estimators:
        require_model(config, "terms")
