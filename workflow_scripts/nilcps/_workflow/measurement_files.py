"""The files of the bandpowers, the ensembles, the inference and the likelihood."""

from nilcps._config.schema import SkyName
from nilcps._workflow.folder import Folder

_INFERENCE_TABLES = ("posterior", "calibration", "left_out", "shifts")
_FIT_TABLES = ("fit", "covariance", "best_fit", "shifts")
# A batch of skies should take far longer than a job takes to start, and still only minutes.
_SMALL_LMAX, _SMALL_BATCH, _LARGE_BATCH = 512, 25, 5


class MeasurementFiles(Folder):
    @property
    def decoupler(self) -> list[str]:
        return [self.cache("bandpowers/decoupler.npz")] if self.config.has_bandpowers else []

    @property
    def analysis_mask(self) -> list[str]:
        return [self.result("maps/analysis_mask.fits")] if self.config.binning.has_mask else []

    def of(self, sky: SkyName) -> list[str]:
        return [self.cache(f"bandpowers/{sky}.npz")] if sky in self.config.skies else []

    @property
    def of_model(self) -> list[str]:
        """Its budget, and the effect of the masks."""
        return [self.cache(f"bandpowers/{name}.csv") for name in ("budget", "mask_effect")]

    @property
    def moments(self) -> list[str]:
        kind = "sky" if self.config.weights_are_random else "frozen"
        return [self.cache(f"ensemble/{kind}_{n}.npz") for n in range(self.config.realisations)]

    @property
    def template_skies(self) -> list[str]:
        """An ensemble's, but always with their own weights, as the data have."""
        return [self.cache(f"ensemble/sky_{n}.npz") for n in self.config.template_skies]

    def fiducial(self, count: int) -> list[str]:
        return [self.cache(f"inference/fiducial_{n}.npz") for n in range(count)]

    def of_likelihood(self, *names: str) -> list[str]:
        return [self.result(f"likelihood/{name}") for name in names if self.config.likelihood]

    @property
    def fit_tables(self) -> list[str]:
        return self.of_likelihood(*(f"{name}.csv" for name in _FIT_TABLES))

    @property
    def ensemble_covariance(self) -> list[str]:
        wanted = self.config.has_bandpowers and self.config.realisations > 1
        return [self.result("spectra/ensemble_covariance.npz")] if wanted else []

    @property
    def batches(self) -> list[str]:
        """Whole batches, so that more skies leave the earlier ones alone; files permitting."""
        skies = self.config.inference.skies if self.config.inference else 0
        size = _SMALL_BATCH if self.config.lmax <= _SMALL_LMAX else _LARGE_BATCH
        end = skies if any(one.is_templated for one in self.config.components) else skies + size
        return [
            self.cache(f"inference/skies_{n}-{min(n + size, end)}.npz")
            for n in range(0, skies, size)
        ]

    @property
    def inference_tables(self) -> list[str]:
        return [
            self.result(f"inference/{name}.csv")
            for name in _INFERENCE_TABLES
            if self.config.inference
        ]

    @property
    def chain(self) -> list[str]:
        kinds = ("txt", "paramnames", "ranges") if self.config.inference else ()
        return [self.result(f"inference/samples.{kind}") for kind in kinds]

    @property
    def verdicts(self) -> list[str]:
        wanted = {
            "bandpowers": self.config.has_bandpowers,
            "deprojections": self.config.compare_deprojections,
            "foregrounds": self.config.foregrounds,
            "inference": self.config.inference,
            "likelihood": self.config.likelihood,
        }
        return [self.cache(f"verdicts/{name}.json") for name in wanted if wanted[name]]
