"""Its results, and the settings and costs of its jobs."""

from typing import Any

from nilcps._analyses.channels.settings import ResponseSettings
from nilcps._config.schema import Config
from nilcps._plan.analysis import Analysis
from nilcps._plan.cost import Cost, in_turn
from nilcps._plan.outputs import File, Files, Plot
from nilcps._plan.run import Run


class ChannelAnalysis(Analysis):
    title = "Channels"
    outputs = (
        File("spectra/mean_weights.csv"),
        File("spectra/responses.csv"),
        Files("beams", "maps/beam_{}.txt", lambda channels: channels.plan.layout.labels),
    )
    plots = (
        Plot(
            "mean_weights",
            "The weight of each channel at the common beam, averaged over the sky that the "
            "bandpowers keep. It is 0 where a channel does not serve.",
            tables=["mean_weights"],
        ),
        Plot(
            "channel_sets",
            "Which channels serve where, at each scale. Each set has weights of its own, and they "
            "blend across the borders.",
            when=lambda channels: channels.setup.metadata.partial_channels,
        ),
        Plot(
            "responses",
            "How far each constraint misses at each ℓ, on average over the kept sky. A deprojected "
            "response is given over the sum of its sizes in the weighted channels. Where a dotted "
            "line differs, it includes the modes that the Fourier filters drop.",
            tables=["responses"],
            when=lambda channels: not channels.config.channels_share_the_signal,
        ),
    )

    @staticmethod
    def is_wanted(config: Config) -> bool:
        has_y = config.data is not None and any(s.is_distortion for s in config.preserved.values())
        return has_y or config.output_maps is not None or not config.channels_share_the_signal

    @property
    def settings(self) -> ResponseSettings:
        setup, maps = self.setup, self.plan.layout.maps.items()
        return ResponseSettings(
            observation_settings={
                spin: settings.with_only(noise=False, errors=False)
                for spin, settings in setup.observation_settings.items()
            },
            preserved={p: self.config.preserved[name] for p, (name, _) in maps},
            # A fitted index differs from scale to scale, so it has no one response to miss.
            constraints={
                p: setup.ilc_settings[f].constraints[name].without(self.config.fitted_responses)
                for p, (name, f) in maps
            },
        )

    def cost(self) -> Cost:
        costs = self.plan.costs
        return costs.designs() + in_turn([costs.sampling_weights(), costs.design(0)])

    def in_memory(self, run: Run) -> dict[str, Any]:
        from nilcps._analyses.channels import steps

        workspace, weights = run.optional_workspace, run.weights(self.config.observed_dataset)
        window = workspace.coupling.window if workspace else None
        return steps.tables(weights, run.ilc, window, self.settings)
