"""The section ``figures``."""

from typing import Annotated, Literal

from pydantic import Field

from nilcps._config.base import ANY_CASE, ONE_OR_MORE, Count, Section


class FigureOptions(Section):
    formats: Annotated[list[Annotated[Literal["png", "pdf", "svg"], ANY_CASE]], ONE_OR_MORE] = (
        Field(default=["png"])
    )
    dpi: Annotated[Count, Field(ge=30, le=600)] = 150
    bins: Annotated[Count, Field(ge=2)] = 60
