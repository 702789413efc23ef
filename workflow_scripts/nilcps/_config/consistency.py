"""The rules that tie a config's sections together. Each raises ValueError, and says what to do."""

import re
from collections.abc import Iterable

from nilcps._config import cluster_mask
from nilcps._config.base import suggestion
from nilcps._config.requirements import (
    check_responses,
    refuse_repeats,
    require_model,
    require_native_weights,
)
from nilcps._config.schema import ANALYSIS_CHECKS, Config
from nilcps._config.sky import NAMED_SEDS, Component
from nilcps._sphere.healpix import highest_lmax, lowest_nside

_OF_GROUND = (
    "mask", "lmin", "lmax", "transfer_file", "transfer_pol_file", "fourier_filter",
    "beam_chromaticity",
)  # fmt: skip


def check(config: Config) -> None:
    of_the_sky = _model, _resolution, _names, _channels, _ground_channels, _fields
    of_the_methods = _deprojection, _domains, _clusters, _noise_debias, _gnilc, _backend
    for rule in (*of_the_sky, *of_the_methods, _measurement, cluster_mask.check, *ANALYSIS_CHECKS):
        rule(config)


def _model(config: Config) -> None:
    if not config.components and config.data is None:
        raise ValueError(
            "components: a run needs a sky. Add components, or data with the observed maps."
        )
    for key in ("sky", "from_components"):
        if getattr(config.weights, key):
            require_model(config, f"weights.{key}")


def _resolution(config: Config) -> None:
    if config.nside & (config.nside - 1):
        raise ValueError(f"nside: must be a power of 2, not {config.nside}.")
    if config.lmax > highest_lmax(config.nside):
        raise ValueError(
            f"lmax: maps of nside {config.nside} hold multipoles up to "
            f"{highest_lmax(config.nside)}, not {config.lmax}. Lower lmax, or raise nside to "
            f"{lowest_nside(config.lmax)}."
        )
    for key in ("lmin", "taper_width"):
        if getattr(config.ilc, key) >= config.lmax:
            raise ValueError(f"ilc.{key}: it leaves nothing up to lmax = {config.lmax}. Lower it.")


def _names(config: Config) -> None:
    if re.search(r"""[{}<>$`"\\\n]""", config.output_dir):
        raise ValueError(
            f"output_dir: {config.output_dir!r} is not safe in a path or a shell. "
            'Choose a folder without { } < > $ ` " or \\ in its name.'
        )
    refuse_repeats("channels", config.channel_names)
    refuse_repeats("components, responses, weights.sky", [entry.name for entry in config.named])
    refuse_repeats(
        "data.mock", [component.name for component in config.data.components] if config.data else []
    )
    refuse_repeats("weights.from_components", config.weight_components)
    refuse_repeats("ilc.preserve", config.ilc.preserve)
    refuse_repeats("ilc.preserve, ilc.variants", [*config.ilc.preserve, *config.ilc.variants])
    taken = {*NAMED_SEDS, *(entry.name.lower() for entry in config.named)}
    for name in (name for name in config.ilc.variants if name.lower() in taken):
        raise ValueError(
            f"ilc.variants: {name} is the name of a component or a response. Give the variant a "
            "name of its own, such as tsz_nocib."
        )


def _channels(config: Config) -> None:
    def check_names(key: str, given: Iterable[str]) -> None:
        for name in given:
            if name not in config.channel_names:
                hint = suggestion(name, config.channel_names)
                raise ValueError(f"{key}: no channel is called {name}. {hint}")

    components = [
        (dataset, component)
        for dataset, named in config.datasets.items()
        for component in named.values()
    ]
    seds = [(component.name, component.sed) for _, component in components] + list(
        config.preserved.items()
    )
    field: str
    for field in config.fields:
        check_names(f"ilc.per_field.{field}.channels", config.options_of(field).channels or [])
    for name, field in config.layout.maps.values():
        seds += [item for named in config.deprojected_in(field, name) for item in named.items()]
    if config.foregrounds is not None:
        seds += config.seds_of(config.foregrounds.deproject, "foregrounds.deproject").items()
    if config.ilc.groups is not None:
        check_names("ilc.groups.ratio", config.ilc.groups.ratio or ())
    check_responses(config, seds)
    for dataset, component in components:
        is_observed = dataset == "data" and config.has_observed_maps
        key = "data.maps" if is_observed else f"maps of {component.name}"
        if component.maps is not None:
            check_names(key, component.maps)
            _files_are_complete(config, key, component, is_observed or component.is_noise)


def _ground_channels(config: Config) -> None:
    by_name = dict(zip(config.channel_names, config.channels, strict=True))
    for name, channel in by_name.items():
        if (channel.lmin or 0) >= config.lmax:
            raise ValueError(
                f"channels: lmin of {name} is not below lmax = {config.lmax}. Lower it."
            )
        if (source := channel.refill_source) is None:
            continue
        key = f"channels: fourier_filter.refill_from of {name}"
        if source not in by_name:
            raise ValueError(f"{key}: no channel is called {source}. {suggestion(source, by_name)}")
        if by_name[source].fourier_filter or by_name[source].mask:
            raise ValueError(
                f"{key}: {source} has a filter or a mask of its own, so it lacks modes too. Name a "
                "channel that has all of them, such as one of Planck's."
            )
    if config.channel_masks and "harmonic" in config.domains:
        raise ValueError(
            "channels: a harmonic ILC has one weight for the whole sky, so a channel cannot have a "
            "mask of its own. Use the needlet domain alone, or the run's mask."
        )
    if "pixel" in config.domains:
        _one_scale(config)
    for key in ("mask", "fourier_filter", "beam_chromaticity") if config.gnilc else ():
        if any(getattr(channel, key) for channel in config.channels):
            raise ValueError(
                f"channels: {key} does not go with GNILC, which foregrounds and ilc.groups.ratio "
                "use. It needs every channel to hold the same sky. Remove one of them."
            )


def _one_scale(config: Config) -> None:
    for channel in config.channels:
        if (channel.lmin or 0) > config.ilc.lmin or (channel.lmax or config.lmax) < config.lmax:
            raise ValueError(
                f"channels: a pixel ILC has one scale, so {channel.name} cannot serve a part of "
                "it. Remove its lmin and lmax, or use needlets."
            )
        if channel.mask and config.removes_dipole and config.ilc.lmin < 2:
            raise ValueError(
                f"channels: the mask of {channel.name} gives it another dipole than the rest, "
                "which a pixel ILC's one scale holds. Set remove_dipole: false, or ilc.lmin: 2."
            )


def _files_are_complete(config: Config, key: str, component: Component, has_noise: bool) -> None:
    """A sky without noise may be the same in every split."""
    maps = component.maps or {}
    has_splits = has_noise or component.has_splits
    for name in config.channel_names:
        if name not in maps:
            raise ValueError(f"{key}: channel {name} has no file. Give one for each channel.")
        if has_splits and len(maps[name]) != config.splits:
            raise ValueError(
                f"{key}: channel {name} has {len(maps[name])} of its splits, but splits is "
                f"{config.splits}. List one file for each split, or correct splits."
            )


def _fields(config: Config) -> None:
    field: str
    for field in config.ilc.per_field:
        if field not in config.fields:
            raise ValueError(
                f"ilc.per_field.{field}: fields has no {field}. Add it, or remove this."
            )
    for field, names in config.layout.preserved.items():
        if not names:
            raise ValueError(
                f"fields: the tSZ is not polarised, nor is µ, so there is no {field} map to make. "
                f"Preserve another response too, or remove {field}."
            )
    if config.fields != ["T"]:
        if config.foregrounds is not None:
            labels = config.channel_layout.labels + config.channel_names
            refuse_repeats("channels, with the fields' letters", labels)
        labels = config.layout.labels + list(config.preserved)
        refuse_repeats("ilc.preserve, with the fields' letters", labels)


def _deprojection(config: Config) -> None:
    ilc, maps = config.ilc, config.layout.maps.values()
    refuse_repeats("ilc.per_map", ilc.per_map)
    removed: dict[str, set[str]] = {}
    for name, field in maps:
        for names in config.options_of_map(field, name).deproject or []:
            refuse_repeats("ilc.preserve, ilc.deproject", [config.layout.signal_of(name), *names])
            for key in ("", name, f"{name}_{field}"):
                removed.setdefault(key.lower(), set()).update(map(str.lower, names))
    partials = {("ilc", ""): ilc.partial_deprojection}
    for name, options in ilc.per_map.items():
        if name.lower() not in removed:
            hint = suggestion(name, [*config.preserved, *config.layout.labels])
            raise ValueError(f"ilc.per_map: no ILC map is called {name}. {hint}")
        partials[f"ilc.per_map.{name}", name.lower()] = options.partial_deprojection or {}
    for name, variant in ilc.variants.items():
        partials[f"ilc.variants.{name}", name.lower()] = variant.partial_deprojection or {}
    for (section, owner), left in partials.items():
        refuse_repeats(f"{section}.partial_deprojection", left)
        for name in (name for name in left if name.lower() not in removed.get(owner, ())):
            raise ValueError(
                f"{section}.partial_deprojection: {name} is not deprojected. Add it to "
                f"{section}.deproject, or remove it here."
            )


def _clusters(config: Config) -> None:
    if config.ilc.groups is None:
        return
    if config.ilc.domain == "harmonic":
        raise ValueError("ilc.groups: a harmonic ILC sees the whole map. Remove this key.")
    if config.ilc.regions is not None:
        raise ValueError("ilc.groups does not go with ilc.regions. Remove one of them.")


def _noise_debias(config: Config) -> None:
    if not any(config.ilc.noise_debias):
        return
    if config.ilc.covariance == "cross_split":
        raise ValueError("ilc.noise_debias: cross_split removes all the noise. Keep one of them.")
    if not config.can_remove_noise:
        raise ValueError(
            "ilc.noise_debias: the noise is not known. Give splits, or noise_uk_arcmin in each "
            "channel."
        )


def _gnilc(config: Config) -> None:
    if config.gnilc is None:
        return
    _covariance_weight(config, "foregrounds", config.gnilc.covariance_weight or "none")
    refuse_repeats("foregrounds.deproject", config.gnilc.deproject)
    nuisance = [config.nuisance(name) for name in config.gnilc.nuisance]
    refuse_repeats("foregrounds.nuisance", [component.name for component in nuisance])
    if not any(component.is_noise for component in nuisance):
        raise ValueError(
            "foregrounds.nuisance: modes are counted against the noise, so it must be among "
            "these. Add noise."
        )
    missing = [
        component.name for component in nuisance if component.name not in config.component_names
    ]
    if config.foregrounds is not None and config.data is None and missing:
        raise ValueError(
            f"foregrounds.nuisance: the sky has no {missing[0]}. Add it to components, or remove "
            "it here."
        )
    if config.knows_all_noise:
        return
    if config.splits == 1 or config.components:
        raise ValueError(
            "foregrounds: GNILC needs the noise of every channel. Give each its noise_uk_arcmin"
            f"{'' if config.components else ', or give splits'}."
        )


def _domains(config: Config) -> None:
    options = [config.options_of(field) for field in config.fields]
    if "needlet" in config.domains and any(option.needlets is None for option in options):
        raise ValueError(
            "needlets: a needlet ILC needs this section. "
            "Add, for example, needlets: {type: gaussian, fwhm_arcmin: [600, 300]}."
        )
    if "harmonic" in config.domains and config.ilc.bin_width is None:
        raise ValueError("ilc.bin_width: a harmonic ILC needs the width of its ℓ-bins. Add it.")
    if config.ilc.exclude_centre and "needlet" not in config.domains and config.ilc.groups is None:
        raise ValueError("ilc.exclude_centre: only a needlet ILC has a kernel. Remove this key.")
    if config.ilc.covariance_mask is not None and config.ilc.domain == "harmonic":
        raise ValueError("ilc.covariance_mask: a harmonic ILC sees the whole map. Use mask.")
    _covariance_weight(config, "ilc", config.ilc.covariance_weight)


def _covariance_weight(config: Config, section: str, choice: str) -> None:
    key = f"{section}.covariance_weight"
    if choice != "none" and config.ilc.domain == "harmonic":
        raise ValueError(f"{key}: a harmonic ILC sees the whole map. Remove this key.")
    options = config.bandpower_options
    if choice == "analysis" and not (options.mask or options.apodise_deg):
        raise ValueError(f"{key}: there is no analysis mask. Set bandpowers.mask or apodise_deg.")
    depths = (channel.depth(spin != "T") for channel in config.channels for spin in config.spins)
    if choice == "depth" and not any(depth.is_uneven for depth in depths):
        raise ValueError(f"{key}: no channel has a hits_map or a variance_map. Add one.")


def _measurement(config: Config) -> None:
    if config.ilc.covariance == "cross_split" and config.splits < 2:
        raise ValueError("ilc.covariance: cross_split needs splits. Set splits: 2 or more.")
    if config.weights.from_data and config.data is None:
        raise ValueError("weights.from_data: there is no data. Add it, or remove this key.")
    if config.data is not None and config.data.is_templated:
        raise ValueError(
            "data.maps: there is one observed sky. Remove {realisation} from the path."
        )
    unobserved = (
        component.meets_the_optics
        for components in config.datasets.values()
        for component in components.values()
    )
    if config.has_errors and not any(unobserved):
        raise ValueError(
            "channels: errors act on simulated skies and on a map without a beam, and the run has "
            "neither. Add such a component, or remove errors."
        )
    options = config.bandpowers
    if options and options.edges and options.edges[-1] > config.lmax + 1:
        raise ValueError(
            f"bandpowers.edges: {options.edges[-1]} is beyond lmax + 1 = {config.lmax + 1}. "
            "Lower the last edge, or raise lmax."
        )
    if options and options.edges and options.edges[0] < config.ilc.lmin:
        raise ValueError(f"bandpowers.edges: start at ilc.lmin = {config.ilc.lmin} or above.")
    if options and options.apodise_deg and options.mask is None and config.mask is None:
        raise ValueError("bandpowers.apodise_deg: there is no mask to apodise. Add one.")


def _backend(config: Config) -> None:
    weights, ilc = config.weights, config.ilc
    # An earlier run's config may keep the keys that made its weights.
    not_in_pyilc = {
        "ilc.domain": ilc.domain == "pixel",
        "fields": config.fields != ["T"],
        "ilc.exclude_centre": ilc.exclude_centre,
        "ilc.covariance_weight": ilc.covariance_weight != "none",
        "ilc.covariance": weights.backend == "pyilc" and ilc.covariance != "auto",
        "channels.gain_sigma": weights.backend == "pyilc" and config.gain_sigmas,
        **{f"channels.{key}": any(getattr(c, key) for c in config.channels) for key in _OF_GROUND},
        "ilc.variants": ilc.variants,
        "ilc.groups": ilc.groups,
        "ilc.noise_debias": any(ilc.noise_debias),
        "ilc.partial_deprojection": any(
            config.options_of_map("T", name).partial_deprojection for name in config.preserved
        ),
    }
    for key, wanted in not_in_pyilc.items():
        if wanted and weights.are_pyilcs:
            require_native_weights(config, key)
