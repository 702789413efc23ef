"""Have CCL compute the halo model's spectra. Runs in its own environment, without nilcps."""

import json
import sys

import numpy as np
import pyccl as ccl

case = json.loads(sys.argv[1])
cosmology = ccl.Cosmology(
    **case["cosmology"], transfer_function="eisenstein_hu", matter_power_spectrum="linear"
)
mass = {"mass_def": "200m"}
calculator = ccl.halos.HMCalculator(
    mass_function=ccl.halos.MassFuncTinker08(**mass),
    halo_bias=ccl.halos.HaloBiasTinker10(**mass),
    log10M_min=11,
    log10M_max=16,
    **mass,
)
concentration = ccl.halos.ConcentrationDuffy08(**mass)
masses = np.geomspace(1e11, 1e16, 128)
sample, ell = case["galaxies"], np.array(case["ell"], float)
# CCL's error function is of the natural logarithm.
galaxies = ccl.halos.HaloProfileHOD(
    concentration=concentration,
    log10Mmin_0=np.log10(sample["mass_min"]),
    siglnM_0=sample["log_mass_width"] * np.log(10),
    log10M0_0=np.log10(sample["mass_min"]),
    log10M1_0=np.log10(sample["satellite_mass"]),
    alpha_0=sample["alpha"],
    **mass,
)
cib = ccl.halos.HaloProfileCIBShang12(concentration=concentration, nu_GHz=353, **mass)
to_critical = ccl.halos.mass_translator(
    mass_in="200m", mass_out="200c", concentration=concentration
)


def compton(k: np.ndarray, a: float) -> np.ndarray:
    """CCL has no Battaglia profile, so it is integrated here: dy / dχ, in comoving Mpc."""
    m200, x = to_critical(cosmology, masses, a), np.geomspace(1e-3, 4, 300)
    radius, m = ccl.halos.MassDef200c.get_radius(cosmology, m200, a), m200[:, None] / 1e14
    core, slope = 0.497 * m**-0.00865 * a**-0.731, 4.35 * m**0.0393 * a**-0.415
    shape = 18.1 * m**0.154 * a**0.758 * (x / core) ** -0.3 * (1 + x / core) ** -slope
    density = (
        200 * ccl.rho_x(cosmology, a, "critical") * cosmology["Omega_b"] / cosmology["Omega_m"]
    )
    # G σ_T / (m_e c²) in Mpc³ / M☉², and the electrons' share of the pressure.
    scale = 7.29823e-33 * 0.5176 * m200 * density / (2 * radius) * a * (radius / a) ** 3
    waves = np.sinc(k[:, None, None] * (radius / a)[:, None] * x / np.pi)
    return (scale * np.trapezoid(4 * np.pi * x**3 * shape * waves, np.log(x))).T


spectra = np.zeros((3, 3, len(ell)))
for low, high in zip(case["shells"][:-1], case["shells"][1:], strict=True):
    a = 1 / (1 + (low + high) / 2)
    near, chi, far = ccl.comoving_radial_distance(cosmology, [1 / (1 + low), a, 1 / (1 + high)])
    k, depth = (ell + 0.5) / chi, far - near
    numbers = calculator.mass_function(cosmology, masses, a) * np.log10(masses[1] / masses[0])
    is_seen = sample["z_min"] < 1 / a - 1 < sample["z_max"]
    profiles = np.array(
        [
            compton(k, a),
            a * cib.fourier(cosmology, k, masses, a),
            is_seen * chi**2 * galaxies.fourier(cosmology, k, masses, a),
        ]
    )
    power = np.einsum("m,amk,bmk->abk", numbers, profiles, profiles)
    pairs = ccl.halos.Profile2ptHOD().fourier_2pt(cosmology, k, masses, a, galaxies)
    power[2, 2] = is_seen * chi**4 * (numbers @ pairs)
    biased = (numbers * calculator.halo_bias(cosmology, masses, a)) @ profiles
    power += biased[:, None] * biased * ccl.linear_matter_power(cosmology, k, a)
    spectra += depth * power / chi**2
    mean = galaxies.fourier(cosmology, np.array([1e-6]), masses, a)[:, 0]
    case["count"] = case.get("count", 0) + is_seen * depth * chi**2 * (numbers @ mean)
per_galaxy = np.array([1, 1, 1 / case["count"]])
spectra *= np.outer(per_galaxy, per_galaxy)[..., None]
print(json.dumps({"spectra": spectra.tolist(), "galaxies": 4 * np.pi * case["count"]}))
