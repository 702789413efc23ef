# σ₈ from the spectrum of a Compton-y map, without its brightest clusters.
# docs/sigma8.md explains each part.

output_dir: results_sigma8
nside: 256
lmax: 500
splits: 2

channels:
  - {name: f100, frequency_ghz: 100, beam_fwhm_arcmin: 30, noise_uk_arcmin: 77}
  - {name: f143, frequency_ghz: 143, beam_fwhm_arcmin: 30, noise_uk_arcmin: 33}
  - {name: f217, frequency_ghz: 217, beam_fwhm_arcmin: 30, noise_uk_arcmin: 47}
  - {name: f353, frequency_ghz: 353, beam_fwhm_arcmin: 30, noise_uk_arcmin: 150}
  - {name: f545, frequency_ghz: 545, beam_fwhm_arcmin: 30, noise_uk_arcmin: 800}

# The model. Its halos are also the likelihood's theory.
components:
  - {name: cmb, simulate: cmb}
  - {name: tsz, simulate: halo_tsz}
  - {name: cib, simulate: halo_cib}
  - {name: noise, simulate: noise}
lightcone: {profile: arnaud, z_max: 3, tolerance: 1.0e-2, galaxies: {mass_min: 1.0e+15}}
cosmology: {mass_bias: 1.4}

# Simulated data, with another σ₈ and another CIB. For your own, give maps.
data:
  mock:
    cosmology: {sigma_8: 0.78}
    components:
      - {name: cmb, simulate: cmb}
      - {name: tsz, simulate: halo_tsz}
      - name: cib
        simulate: halo_cib
        amplitude: 1.15
        sed: {type: modified_blackbody, beta: 1.35, temperature_k: 24, reference_ghz: 353}
      - {name: noise, simulate: noise}

needlets: {type: cosine, peaks: [0, 60, 140, 280, 501], tolerance: 1.0e-3}
ilc: {preserve: [tsz]}
weights: {tolerance: 1.0e-3} # simulations and data share it, so it can be loose

bandpowers:
  mask: {latitude_cut_deg: 20}
  apodise_deg: 5
  edges: [20, 40, 65, 100, 140, 190, 250, 320, 400, 480]
  # For real clusters, give catalogue, size and select, and the same cut in model_select.
  mask_clusters: {simulate: halos, select: {Y: [0.01, null]}, radius_arcmin: 30}

likelihood:
  parameters: [sigma_8, omega_m, mass_bias]
  # The spectrum measures one combination of the three, and has nearly the templates' shape.
  priors:
    omega_m: [0.31, 0.01]
    mass_bias: [1.4, 0.05]
    A_cib: [1, 0.5]
    A_tsz_x_cib: [1, 0.5]
    A_cmb: [1, 0.5]
    A_masked_clusters: [1, 0.5]
  skies: 12

terms: {granularity: block}
