"""The mode-coupling workspace of a run."""

from pathlib import Path

from nilcps._config.settings import WorkspaceSettings
from nilcps._pipeline.workspace import for_weights, workspace_of
from nilcps._steps.inputs import StoredWorkspace, StreamedWeights


def workspace(
    settings: WorkspaceSettings, edges: list[int], workspace: Path, analysis_mask: Path | None
) -> None:
    computed = workspace_of(settings, edges)
    computed.save(workspace)
    coupling = computed.coupling
    if analysis_mask is not None and coupling.analysis_mask is not None:
        from nilcps._files.fits import write_mask

        write_mask(analysis_mask, coupling.analysis_mask)


def with_weights(masks: StoredWorkspace, weights: StreamedWeights, workspace: Path) -> None:
    for_weights(masks, weights).save(workspace)
