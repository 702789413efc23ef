"""From the catalogues to the tables of the stacks."""

import pandas as pd

from nilcps._analyses.stacks.apertures import Apertures, apertures_of
from nilcps._analyses.stacks.settings import StackSettings
from nilcps._analyses.stacks.tables import TABLES, budget_tables, described, stack_tables
from nilcps._layout import Layout
from nilcps._spectra.contaminants import warn_of_no_correlation
from nilcps._spectra.shifted_maps import ShiftedMaps
from nilcps._steps.inputs import StoredIlcAlm, StoredParts
from nilcps._steps.products import Products, StoredRecord, StoredTable
from nilcps._steps.stored_legs import LegsByName
from nilcps._terms.fields import legs_in
from nilcps._warnings import warn

_UNLIKELY = 1e-3


def apertures(settings: StackSettings) -> Products:
    return {"apertures": apertures_of(settings)}


def measure(
    sky: str, layout: Layout, alm: StoredIlcAlm, apertures: Apertures, shifted: ShiftedMaps | None
) -> Products:
    return stack_tables(alm, apertures, layout, sky, shifted)


def budget(
    layout: Layout, legs_of: LegsByName, parts: StoredParts, apertures: list[Apertures]
) -> Products:
    each = [
        budget_tables(legs_in("T", parts, legs_of), parts, of_stack, layout)
        for of_stack in apertures
    ]
    return {key: pd.concat([tables[key] for tables in each], ignore_index=True) for key in each[0]}


def tables(
    stacks: list[StoredTable],
    null_stacks: list[StoredTable],
    stack_covariance: list[StoredTable],
    stack_pictures: list[StoredTable],
    summary: list[StoredRecord],
    budget: StoredTable | None,
    layout: Layout,
    unrelated: list[str],
    unconfirmed: list[str],
) -> Products:
    """Each list has the model's entries before the data's.

    The ``unrelated`` catalogues cannot follow the model, and the ``unconfirmed`` ones may not.
    """
    parts = zip(TABLES, (stacks, null_stacks, stack_covariance, stack_pictures), strict=True)
    joined = {name: pd.concat(each, ignore_index=True) for name, each in parts}
    for each in (
        each for each in summary if each["sky"] == "model" and each["name"] in unconfirmed
    ):
        chances = (tests["signal"]["pte"] for tests in each["tests"].values())
        warn_of_no_correlation("stacks", each["name"], min(chances))
    shown = [each for each in summary if each["sky"] == summary[-1]["sky"]]
    for each in shown:
        for p, tests in each["tests"].items():
            if tests["null"]["pte"] < _UNLIKELY:
                warn(
                    "stacks: %s is not 0 on the random positions of %s (PTE = %.1g). Check the map "
                    "for bright sources, and mask or fill them.",
                    *(p, each["name"], tests["null"]["pte"]),
                )
    record = [
        described(each, joined, None if each["name"] in unrelated else budget, layout)
        for each in shown
    ]
    return joined | {"record": {"stacks": record}}
