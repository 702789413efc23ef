"""GNILC for a notebook."""

from typing import Any

from nilcps._analyses.foregrounds.separation import gnilc_solutions, separate, template_of
from nilcps._errors import InputError
from nilcps._ilc.design import Design
from nilcps._pipeline.ilc import Ilc, require_fields_and_splits
from nilcps._pipeline.prepared import observer_of
from nilcps._pipeline.weights import Weights
from nilcps._pipeline.workspace import Workspace
from nilcps._sky.component import Components, channels_of
from nilcps._spectra.bandpowers import Bandpowers


class Gnilc:
    """GNILC: weights that keep each channel's foregrounds, and leave out the CMB and the noise.

    Parameters
    ----------
    ilc : Ilc
        It gives the channels and the filters. Its ``foregrounds`` section sets GNILC's options.

    Examples
    --------
    >>> import numpy as np
    >>> import nilcps
    >>> rng = np.random.default_rng(0)
    >>> dust = np.outer(nilcps.spectral_response("dust", [150, 220, 353]), rng.normal(size=3072))
    >>> splits = 1e-3 * dust[:, None] + 1e-5 * rng.normal(size=(3, 2, 3072))
    >>> ilc = nilcps.Ilc(
    ...     frequencies_ghz=[150, 220, 353],
    ...     channel_names=["f150", "f220", "f353"],
    ...     filters=nilcps.cosine_needlets([0, 41], lmax=40),
    ...     preserve="cmb",
    ...     splits=2,
    ...     foregrounds={"nuisance": ["noise"]},
    ... )
    >>> list(nilcps.Gnilc(ilc).fit(splits).apply(splits))
    ['f150', 'f220', 'f353']
    """

    def __init__(self, ilc: Ilc) -> None:
        if ilc.preparation is None or ilc.preparation.config.foregrounds is None:
            raise InputError("ilc: it has no options for GNILC. Give it foregrounds={}.")
        self._ilc, self._preparation = ilc, ilc.preparation

    def _prepared(self, maps: Any) -> tuple[Components, dict[str, Design]]:
        components = self._preparation.prepare(maps, check=True)
        designs = observer_of(components).gnilc_designs
        require_fields_and_splits(designs, components)
        return components, designs

    def fit(self, maps: Any) -> Weights:
        """Solve for weights whose maps are each channel's foregrounds, in K_CMB.

        Parameters
        ----------
        maps : array_like or dict
            As `Ilc.fit` takes them.
        """
        components, designs = self._prepared(maps)
        scales = {
            field: [
                solution.kept
                for solution in gnilc_solutions(design, channels_of(components, field))
            ]
            for field, design in designs.items()
        }
        layout = self._preparation.config.channel_layout
        return Weights(layout, self._ilc.channels, scales, self._preparation)

    def template(self, maps: Any, weights: Weights, workspace: Workspace) -> Bandpowers:
        """The part of an ILC's residual that GNILC finds, as in ``foreground_template.csv``.

        Parameters
        ----------
        maps : array_like or dict
            As `Ilc.fit` takes them.
        weights : Weights
            The ILC's, for these maps.
        workspace : Workspace
            From `Ilc.workspace`.
        """
        components, designs = self._prepared(maps)
        self._preparation.require_workspace(workspace, weights.apply(components))
        separated = {f: separate(design, components, f, False) for f, design in designs.items()}
        return template_of(
            separated, Weights(weights.layout, weights.channels, weights.scales), workspace
        )
