"""The rules that tie a config's sections together. Each raises ValueError with its cure."""

import re
from collections import Counter
from collections.abc import Iterable, Sized

from nilcps._config.base import suggestion
from nilcps._config.cosmology import check_one_model
from nilcps._config.measurement import TENSOR_RATIO
from nilcps._config.schema import Config
from nilcps._config.sky import Component
from nilcps._likelihood.parameters import DATA_TEMPLATE, STANDARD_NNU, parameter
from nilcps._sphere.healpix import highest_lmax, lowest_nside


def check(config: Config) -> None:
    of_the_sky = _model, _resolution, _names, _channels, _fields
    of_the_methods = _deprojection, _domains, _groups, _noise_debias, _foregrounds, _backend
    for rule in (*of_the_sky, *of_the_methods, _measurement, _likelihood):
        rule(config)


def _refuse_repeats(key: str, names: Iterable[str]) -> None:
    # Names become file names, and some file systems ignore case.
    for name, count in Counter(name.lower() for name in names).items():
        if count > 1:
            raise ValueError(f"{key}: {name} appears {count} times. Rename or remove one.")


def _model(config: Config) -> None:
    if config.components:
        return
    if config.data is None:
        raise ValueError(
            "components: a run needs a sky. Add components, or data with the observed maps."
        )
    terms, weights = config.terms, config.weights
    of_the_model = {
        "inference": config.inference,
        "likelihood.templates": config.likelihood and config.likelihood.templates == "model",
        "realisations": config.realisations > 1,
        "scans": config.scans,
        "cross_maps": config.cross_maps,
        "coupling_matrices": config.coupling_matrices,
        "compare_domains": config.compare_domains,
        "weights.sky": weights.sky,
        "weights.from_components": weights.from_components,
        "terms": terms.forms or terms.save_tensors or terms.estimator == "explicit",
    }
    for key in (key for key, wanted in of_the_model.items() if wanted):
        raise ValueError(f"{key}: this needs a model of the sky. Add components, or remove it.")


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
    _refuse_repeats("channels", config.channel_names)
    _refuse_repeats("components, responses, weights.sky", [one.name for one in config.named])
    _refuse_repeats(
        "data.mock", [one.name for one in config.data.components] if config.data else []
    )
    _refuse_repeats("cross_maps", [one.name for one in config.cross_maps])
    _refuse_repeats("scans", [scan.component for scan in config.scans])
    _refuse_repeats("weights.from_components", config.weight_sky)
    _refuse_repeats("ilc.preserve", config.ilc.preserve)
    for tracer in config.cross_maps:
        if tracer.map is None:
            config.component_called(tracer.name, "cross_maps (an entry without a map)")
    for scan in config.scans:
        config.component_called(scan.component, "scans")


def _channels(config: Config) -> None:
    def check_names(key: str, given: Iterable[str]) -> None:
        for name in given:
            if name not in config.channel_names:
                hint = suggestion(name, config.channel_names)
                raise ValueError(f"{key}: no channel is called {name}. {hint}")

    components = [(sky, one) for sky, named in config.skies.items() for one in named.values()]
    seds = [(one.name, one.sed) for _, one in components] + list(config.preserved.items())
    field: str
    for field in config.fields:
        check_names(f"ilc.per_field.{field}.channels", config.options_of(field).channels or [])
    for name, field in config.layout.maps.values():
        seds += [item for named in config.deprojected_in(field, name) for item in named.items()]
    for choice in config.compare_deprojections:
        seds += config.seds_of(list(choice), "compare_deprojections").items()
    if config.foregrounds is not None:
        seds += config.seds_of(config.foregrounds.deproject, "foregrounds.deproject").items()
    if config.ilc.groups is not None:
        check_names("ilc.groups.ratio", config.ilc.groups.ratio or ())
    for name, sed in seds:
        if sed and sed.values is not None and len(sed.values) != len(config.channels):
            raise ValueError(
                f"sed of {name}: {len(sed.values)} values for {len(config.channels)} channels. "
                "Give one for each channel, in order."
            )
    for sky, component in components:
        is_observed = sky == "data" and config.has_observed_maps
        key = "data.maps" if is_observed else f"maps of {component.name}"
        if component.maps is not None:
            check_names(key, component.maps)
            _files_are_complete(config, key, component, is_observed or component.is_noise)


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
            _refuse_repeats("channels, with the fields' letters", labels)
        labels = config.layout.labels + list(config.preserved)
        _refuse_repeats("ilc.preserve, with the fields' letters", labels)


def _deprojection(config: Config) -> None:
    ilc, maps = config.ilc, config.layout.maps.values()
    _refuse_repeats("ilc.per_map", ilc.per_map)
    if config.compare_deprojections and not (config.components or config.can_remove_noise):
        raise ValueError(
            "compare_deprojections: the data's noise would pass for a bias. Give splits, or "
            "noise_uk_arcmin in each channel."
        )
    removed: dict[str, set[str]] = {}
    for name, field in maps:
        for names in config.options_of_map(field, name).deproject or []:
            _refuse_repeats("ilc.preserve, ilc.deproject", [name, *names])
            for key in ("", name, f"{name}_{field}"):
                removed.setdefault(key.lower(), set()).update(map(str.lower, names))
    partials = {("ilc", ""): ilc.partial_deprojection}
    for name, options in ilc.per_map.items():
        if name.lower() not in removed:
            hint = suggestion(name, [*config.layout.signals.values(), *config.layout.labels])
            raise ValueError(f"ilc.per_map: no ILC map is called {name}. {hint}")
        partials[f"ilc.per_map.{name}", name.lower()] = options.partial_deprojection or {}
    for (section, owner), left in partials.items():
        _refuse_repeats(f"{section}.partial_deprojection", left)
        for name in (name for name in left if name.lower() not in removed[owner]):
            raise ValueError(
                f"{section}.partial_deprojection: {name} is not deprojected. Add it to "
                f"{section}.deproject, or remove it here."
            )


def _groups(config: Config) -> None:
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


def _foregrounds(config: Config) -> None:
    if config.has_data_template and config.foregrounds is None:
        raise ValueError(
            "likelihood.templates: data takes GNILC's maps. Add foregrounds: {} to the config."
        )
    if config.gnilc is None:
        return
    _covariance_weight(config, "foregrounds", config.gnilc.covariance_weight or "none")
    _refuse_repeats("foregrounds.deproject", config.gnilc.deproject)
    nuisance = [config.nuisance(name) for name in config.gnilc.nuisance]
    _refuse_repeats("foregrounds.nuisance", [one.name for one in nuisance])
    if not any(one.is_noise for one in nuisance):
        raise ValueError(
            "foregrounds.nuisance: modes are counted against the noise, so it must be among "
            "these. Add noise."
        )
    missing = [one.name for one in nuisance if one.name not in config.component_names]
    if config.foregrounds is not None and config.data is None and missing:
        raise ValueError(
            f"foregrounds.nuisance: the sky has no {missing[0]}. Add it to components, or remove "
            "it here."
        )
    kept_out = {name.lower() for name in [*config.gnilc.nuisance, *config.gnilc.deproject]}
    if config.has_data_template and kept_out.isdisjoint({"cmb", str(config.fitted_signal).lower()}):
        raise ValueError(
            "likelihood.templates: GNILC's maps would hold the CMB. Add cmb to "
            "foregrounds.nuisance or foregrounds.deproject."
        )
    if config.has_data_template and DATA_TEMPLATE in config.free_templates[1:]:
        raise ValueError(
            f"components: {DATA_TEMPLATE} is the name of the data's template. Rename it."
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
    if "needlet" in config.domains and any(one.needlets is None for one in options):
        raise ValueError(
            "needlets: a needlet ILC needs this section. "
            "Add, for example, needlets: {type: gaussian, fwhm_arcmin: [600, 300]}."
        )
    if "harmonic" in config.domains and config.ilc.bin_width is None:
        raise ValueError("ilc.bin_width: a harmonic ILC needs the width of its ℓ-bins. Add it.")
    lists: list[Sized] = [config.deprojected_in(f, name) for name, f in config.layout.maps.values()]
    lists += [config.ilc.noise_debias, config.ilc.groups.count if config.ilc.groups else []]
    if config.compare_domains and any(len(one) > 1 for one in lists):
        raise ValueError(
            "compare_domains: the domains have different scales. "
            "Give ilc.deproject, noise_debias and groups.count one entry for all of them."
        )
    if config.ilc.exclude_centre and "needlet" not in config.domains and config.ilc.groups is None:
        raise ValueError("ilc.exclude_centre: only a needlet ILC has a kernel. Remove this key.")
    if config.ilc.covariance_mask is not None and config.ilc.domain == "harmonic":
        raise ValueError("ilc.covariance_mask: a harmonic ILC sees the whole map. Use mask.")
    _covariance_weight(config, "ilc", config.ilc.covariance_weight)
    if config.realisations > 1 and not any(one.varies for one in config.all_components.values()):
        raise ValueError(
            "realisations: no component is random, so every sky would be the same. "
            "Simulate a component, put {realisation} into a path, or remove this key."
        )


def _covariance_weight(config: Config, section: str, choice: str) -> None:
    key = f"{section}.covariance_weight"
    if choice != "none" and config.ilc.domain == "harmonic":
        raise ValueError(f"{key}: a harmonic ILC sees the whole map. Remove this key.")
    if choice == "analysis" and not config.binning.has_mask:
        raise ValueError(f"{key}: there is no analysis mask. Set bandpowers.mask or apodise_deg.")
    depths = (one.depth(group != "T") for one in config.channels for group in config.groups)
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
    unobserved = (one.meets_the_optics for sky in config.skies.values() for one in sky.values())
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
    if config.inference is None:
        return
    _refuse_repeats("inference.parameters", config.inference.parameters)
    if TENSOR_RATIO in config.priors and all(one.kind != "cmb" for one in config.components):
        raise ValueError("inference.parameters: r needs a component with simulate: cmb. Add one.")
    if not any(one.varies for one in config.components):
        raise ValueError(
            "inference: no component is random, so the skies would show no scatter. "
            "Simulate the CMB and the noise, or put {realisation} into their paths."
        )
    _skies_set_their_weights(config, "inference")


def _skies_set_their_weights(config: Config, key: str) -> None:
    if config.weights.sky or config.weights.from_components:
        raise ValueError(
            f"{key}: each sky must set its own weights, as the data do. "
            "Remove weights.sky and weights.from_components."
        )


def _likelihood(config: Config) -> None:
    if config.likelihood is None:
        return
    if (signal := config.fitted_signal) is None:
        raise ValueError("likelihood: no ILC map preserves the CMB. Add cmb to ilc.preserve.")
    _refuse_repeats("likelihood.priors", config.likelihood.priors)
    fitted, held = config.likelihood.parameters, config.cosmology.camb
    if "meffsterile" in fitted and "nnu" not in fitted and held.get("nnu", 0) <= STANDARD_NNU:
        raise ValueError(
            "likelihood.parameters: meffsterile is only cold dark matter unless nnu is above "
            f"{STANDARD_NNU}. Fit nnu too, or set cosmology.nnu."
        )
    try:
        check_one_model([*fitted, *held])
    except ValueError as error:
        raise ValueError(f"likelihood.parameters: {error}") from None
    for name, (mean, _) in config.gaussian_priors.items():
        if not (own := parameter(name)).low <= mean <= own.high:
            raise ValueError(
                f"likelihood.priors.{name}: its mean must lie from {own.low:g} to {own.high:g}, "
                f"not at {mean:g}. Give [mean, σ] in CAMB's units."
            )
    if not config.template_skies:
        return
    _skies_set_their_weights(config, "likelihood")
    cmbs = [one.name for one in config.components if one.kind == "cmb" and one.name != signal]
    if signal not in config.component_names or cmbs:
        raise ValueError(
            f"likelihood: the templates need the model's one CMB to be called {signal}, as in "
            f"ilc.preserve. Give components one {{name: {signal}, simulate: cmb}}."
        )
    for one in config.components:
        if (one.name == signal or one.is_noise) and not one.varies:
            raise ValueError(
                f"likelihood: the templates are means over skies, but every sky has the same "
                f"{one.name}. Simulate it, or put {{realisation}} into its path."
            )


def _backend(config: Config) -> None:
    weights, ilc = config.weights, config.ilc
    native_only = {
        "compare_domains": config.compare_domains,
        "compare_deprojections": config.compare_deprojections,
        "scans": config.scans,
        "realisations": config.realisations > 1 and config.weights_are_random,
        "inference": config.inference,
        "likelihood.templates": config.template_skies,
    }
    # An earlier run's config may keep the keys that made its weights.
    not_in_pyilc = {
        "ilc.domain": ilc.domain == "pixel",
        "fields": config.fields != ["T"],
        "ilc.exclude_centre": ilc.exclude_centre,
        "ilc.covariance_weight": ilc.covariance_weight != "none",
        "ilc.covariance": weights.backend == "pyilc" and ilc.covariance != "auto",
        "channels.gain_sigma": weights.backend == "pyilc" and config.gain_sigmas,
        "ilc.groups": ilc.groups,
        "ilc.noise_debias": any(ilc.noise_debias),
        "ilc.partial_deprojection": any(
            config.options_of_map("T", name).partial_deprojection for name in config.preserved
        ),
    }
    for key, wanted in (native_only | (not_in_pyilc if weights.are_pyilcs else {})).items():
        if wanted and weights.backend != "native":
            raise ValueError(
                f"{key}: this needs weights that the {weights.backend} backend cannot give. "
                "Remove it, or set weights: {backend: native}."
            )
