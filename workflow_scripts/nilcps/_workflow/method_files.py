"""The files of GNILC, and of the deprojections that are compared."""

from nilcps._config.schema import SkyName
from nilcps._ilc.maps import map_names
from nilcps._workflow.folder import PREFIXES, Folder


class MethodFiles(Folder):
    def separation(self, sky: SkyName) -> list[str]:
        """GNILC's maps of a sky, by field."""
        if sky not in self.setup.separated_skies:
            return []
        return self._for_fields(f"foregrounds/{PREFIXES[sky]}maps{{f}}.npz")

    @property
    def foreground_maps(self) -> list[str]:
        names = map_names(self.setup.mapped_channels) if self.config.foregrounds else []
        return [self.result(f"maps/foreground_{name}.fits") for name in names]

    @property
    def mode_maps(self) -> list[str]:
        fields = self.layout.fields if self.config.foregrounds else []
        return [self.result(f"maps/modes{self.layout.suffix(f)}.fits") for f in fields]

    @property
    def template(self) -> str:
        return self.cache("foregrounds/template.npz")

    @property
    def fitted_template(self) -> list[str]:
        return [self.template] if self.config.has_data_template else []

    @property
    def candidates(self) -> list[str]:
        """By sky, and then by deprojection."""
        return [
            self.cache(f"deprojections/{'data_' * (sky != self.config.main_sky)}{n}.npz")
            for sky in self.setup.compared_skies
            for n in range(len(self.config.compare_deprojections))
        ]
