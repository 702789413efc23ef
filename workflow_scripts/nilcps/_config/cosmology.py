"""The config section that holds the cosmology, and the names that other codes give its keys."""

from collections.abc import Collection, Mapping
from itertools import combinations
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, model_serializer, model_validator

from nilcps._config.base import Fraction, NonNegative, Number, Positive, Section, suggestion
from nilcps._sky.camb_parameters import COSMOLOGICAL, STANDARD_NNU

_THETAS = ("cosmomc_theta", "thetastar")
# Keys that set one quantity. The first has a default.
_ALTERNATIVES = (("h", "H0", *_THETAS), ("omega_b", "ombh2"), ("omega_m", "omch2"), ("tau", "zrei"))
_SYNONYMS = {"as": "a_s", "ns": "n_s"}

# CAMB's name, what tells it apart, and the names in CLASS, CosmoMC, Cobaya and `Cosmology`.
_IN_OTHER_CODES = [
    ("ombh2", "Ω_b h²", "omega_b omegab omegabh2 omega_b_h2"),
    ("omch2", "Ω_c h²", "omega_cdm omega_c omegac omegach2 omega_m omegam omegamh2"),
    ("H0", "in km/s/Mpc", "h hubble"),
    ("cosmomc_theta", "θ, and not 100 θ", "theta theta_mc theta_mc_100"),
    ("thetastar", "θ*, and not 100 θ*", "100*theta_s theta_s theta_s_100 theta_s_1e2 theta_star"),
    ("As", "about 2.1e-9", "a_s a loga ln10^{10}a_s ln_a_s_1e10 ln1e10as sigma8 sigma_8"),
    ("ns", "", "n_s"),
    ("nrun", "", "alpha_s"),
    ("nrunrun", "", "beta_s"),
    ("tau", "", "tau_reio"),
    ("zrei", "", "z_reio zre z_re"),
    ("deltazrei", "", "reionization_width"),
    ("nt", "", "n_t"),
    ("ntrun", "", "alpha_t"),
    ("Alens", "", "a_l a_lens al"),
    ("omk", "", "omega_k omegak"),
    ("mnu", "the sum, in eV", "m_ncdm m_nu omega_ncdm omnuh2"),
    ("nnu", "N_eff, with the massive ones", "n_ur n_eff neff"),
    ("YHe", "", "y_p yp yheused"),
    ("TCMB", "", "t_cmb"),
    ("w", "", "w0 w_0 w0_fld"),
    ("wa", "", "w_a wa_fld"),
]


def camb_name(name: str) -> str | None:
    """CAMB's own spelling, if it is one of its parameters that can be fitted."""
    return next(
        (known_name for known_name in COSMOLOGICAL if known_name.lower() == name.strip().lower()),
        None,
    )


def pointer(name: str, known: Collection[str]) -> str:
    """The end of a message about an unknown parameter. Units differ, so none is taken as it is."""
    word = name.strip().lower()
    for canonical, meaning, others in _IN_OTHER_CODES:
        # sigma8 is the cosmology's own sigma_8.
        if word in others.split() and word not in (
            candidate.replace("_", "") for candidate in known
        ):
            return f"Did you mean {canonical}?" + f" That is {meaning}." * bool(meaning)
    return suggestion(name, known)


def check_one_model(names: Collection[str]) -> None:
    """Refuse parameters that need different models in CAMB."""
    for first, second in combinations((name for name in COSMOLOGICAL if name in names), 2):
        of_first, of_second = COSMOLOGICAL[first].needs, COSMOLOGICAL[second].needs
        if any(of_second.get(key, value) != value for key, value in of_first.items()):
            raise ValueError(f"{first} and {second} are of different models. Keep one.")


class Cosmology(Section):
    """Besides these keys, it takes every parameter that a likelihood can fit."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Number] = Field(init=False)

    h: Annotated[Number, Field(ge=0.2, le=1.5)] = 0.68
    omega_m: Fraction = 0.31
    omega_b: Fraction = 0.049
    n_s: Annotated[Number, Field(ge=0.5, le=1.5)] = 0.965
    sigma_8: Annotated[Number, Field(ge=0.1, le=2)] = 0.81
    a_s: Annotated[Positive, Field(le=2e-8)] = 2.1e-9
    tau: Fraction = 0.054
    r: Annotated[NonNegative, Field(le=10)] = 0
    mass_bias: Annotated[Number, Field(ge=0.2, le=5)] = 1

    @classmethod
    def known_keys(cls) -> list[str]:
        return list({**cls.model_fields, **COSMOLOGICAL})

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        keys: dict[str, str] = {}
        for typed in (key for key in value if value[key] is not None):
            if (key := _key_of(typed)) is None:
                hint = pointer(str(typed), cls.known_keys())
                raise ValueError(f"{typed} is an unknown key. {hint}")
            for other in (other for other in keys if _quantity(other) == _quantity(key)):
                raise ValueError(f"{keys[other]} and {typed} set one quantity. Keep one.")
            keys[key] = typed
        if any(theta in keys for theta in _THETAS):
            for key in {"omega_b", "omega_m"} & keys.keys():
                raise ValueError(f"{key} needs h, which follows from θ. Give ombh2 and omch2.")
        return {key: value[typed] for key, typed in keys.items()}

    @property
    def camb(self) -> dict[str, float]:
        """The keys that have CAMB's names and no default."""
        return dict(sorted((self.model_extra or {}).items()))

    @model_validator(mode="after")
    def _is_a_universe(self) -> Self:
        held = self.camb
        if self.omega_b >= self.omega_m and not {"ombh2", "omch2"} & held.keys():
            raise ValueError("omega_b must be less than omega_m, which includes it.")
        for name, value in held.items():
            definition = COSMOLOGICAL[name]
            # A fit may pass through a negative Alens, but no sky has one.
            if not (low := 0 if name == "Alens" else definition.low) <= value <= definition.high:
                raise ValueError(
                    f"{name} must lie from {low:g} to {definition.high:g}, not at {value:g}. Give "
                    "it in CAMB's units."
                )
        if held.get("meffsterile") and held.get("nnu", 0) <= STANDARD_NNU:
            raise ValueError(
                f"meffsterile is only cold dark matter unless nnu is above {STANDARD_NNU}. Set nnu."
            )
        check_one_model(held)
        return self

    @model_serializer(mode="wrap")
    def _without_unused_defaults(self, write: Any) -> Any:
        unused = {_quantity(key) for key in self.camb} - self.camb.keys()
        if any(theta in self.camb for theta in _THETAS):
            unused |= {"omega_b", "omega_m"}
        return {key: value for key, value in write(self).items() if key not in unused}


def _key_of(typed: object) -> str | None:
    word = str(typed).strip().lower()
    word = _SYNONYMS.get(word, word)
    return word if word in Cosmology.model_fields else camb_name(word)


def _quantity(key: str | None) -> str | None:
    return next((keys[0] for keys in _ALTERNATIVES if key in keys), key)


def overridden(keys: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Of two sections as they were typed. A change replaces its quantity under any name."""
    changes = {key: value for key, value in changes.items() if value is not None}
    changed = {_quantity(_key_of(key)) for key in changes}
    return {k: v for k, v in keys.items() if _quantity(_key_of(k)) not in changed} | changes
