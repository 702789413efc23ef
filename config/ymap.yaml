# A Compton-y map from a ground telescope and a satellite. docs/y-maps.md explains each part.
# To keep it small, beams and noise are those of Planck and ACT with every angle 12 times larger.

output_dir: results_ymap
nside: 256
lmax: 400
splits: 2

channels:
  - {name: p100, frequency_ghz: 100, beam_fwhm_arcmin: 116, noise_uk_arcmin: 600}
  - {name: p143, frequency_ghz: 143, beam_fwhm_arcmin: 88, noise_uk_arcmin: 260}
  - {name: p353, frequency_ghz: 353, beam_fwhm_arcmin: 59, noise_uk_arcmin: 1200}
  - {name: p545, frequency_ghz: 545, beam_fwhm_arcmin: 58, noise_uk_arcmin: 6500}
  - name: a090
    frequency_ghz: 97
    beam_fwhm_arcmin: 26
    noise_uk_arcmin: 100
    knee_ell: 170 # the atmosphere
    knee_slope: -3
    lmin: 40 # it serves only the scales that start here or above
    fourier_filter: {kx: 6, ky: 4, refill_from: p143} # against pick-up from the ground
  - name: a150
    frequency_ghz: 149
    beam_fwhm_arcmin: 17
    noise_uk_arcmin: 110
    knee_ell: 250
    knee_slope: -3
    lmin: 40
    fourier_filter: {kx: 6, ky: 4, refill_from: p143}
  - {name: a220, frequency_ghz: 225, beam_fwhm_arcmin: 12, noise_uk_arcmin: 350, lmin: 40}
  - name: deep090
    frequency_ghz: 97
    beam_fwhm_arcmin: 26
    noise_uk_arcmin: 30
    lmin: 40
    mask: &deep {cap_radius_deg: 25, cap_centre_deg: [10, -15]} # or a map file
  - {name: deep150, frequency_ghz: 149, beam_fwhm_arcmin: 17, noise_uk_arcmin: 30, lmin: 40, mask: *deep}

components:
  - {name: cmb, sed: cmb, simulate: gaussian, unit: uK, spectrum: {dl: 1500, index: -0.5, pivot: 100}}
  # These three live in the same halos. They are brighter than in nature, to suit the wide beams.
  - {name: tsz, simulate: halo_tsz, amplitude: 4}
  - name: dusty_galaxies
    simulate: halo_cib
    sed: {type: modified_blackbody, beta: 1.7, temperature_k: 24, reference_ghz: 353}
    amplitude: 20
  - {name: radio, simulate: halo_radio, amplitude: 2}
  - {name: noise, simulate: noise}
lightcone: {mass_min: 2.0e+14, z_min: 0.05, z_max: 3, galaxies: {mass_min: 1.0e+14, z_max: 1.2}}

mask: {cap_radius_deg: 48, cap_centre_deg: [0, -15]} # the sky that the ground telescope saw

needlets: {type: cosine, peaks: [0, 40, 90, 160, 260, 401]}
ilc:
  preserve: [tsz]
  variants:
    tsz_nocib: {preserve: tsz, deproject: [cib]} # with pyilc's index of 1.2, which is wrong here
    tsz_scanned: {preserve: tsz, deproject: [cib_scan]} # with the index that the data give
  beam_fwhm_arcmin: 40
  exclude_centre: true

bandpowers:
  mask: {cap_radius_deg: 44, cap_centre_deg: [0, -15]} # clear of that edge
  apodise_deg: 5
  edges: [20, 60, 100, 150, 200, 250, 300, 350]

# With data, these two have `map: FILE` or `catalogue: FILE`, and `model: {simulate: ...}`.
cross_maps:
  - {name: galaxies, simulate: galaxies, mask: {cap_radius_deg: 60, cap_centre_deg: [20, 0]}}
stacks:
  - {name: clusters, simulate: halos, select: {M200m: [4.0e+14, null]}, radii_arcmin: [30, 45, 60, 80]}
cib_scan: {tracer: galaxies, beta: [1.1, 2.1], temperature_k: 24}

output_maps: {splits: true, components: true} # add `like: FILE` for the pixels of that map
terms: {granularity: block}
