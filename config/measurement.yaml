# From observed maps to bandpowers with errors, on a masked sky. The "data" are simulated here, so
# that it runs as it is: put your own maps in their place. docs/bandpowers.md explains each part.

output_dir: results_measurement
nside: 128
lmax: 256
splits: 2

channels:
  - {name: f100, frequency_ghz: 100, beam_fwhm_arcmin: 40, noise_uk_arcmin: 300, knee_ell: 30, knee_slope: -1.5}
  - {name: f143, frequency_ghz: 143, beam_fwhm_arcmin: 30, noise_uk_arcmin: 200, knee_ell: 30, knee_slope: -1.5}
  - {name: f217, frequency_ghz: 217, beam_fwhm_arcmin: 20, noise_uk_arcmin: 300, knee_ell: 30, knee_slope: -1.5}

components: &sky # the model
  - {name: cmb, simulate: cmb}
  - {name: dust, simulate: dust, amplitude: 3}
  - {name: noise, simulate: noise}

data:
  mock: {components: *sky} # the same model, with another seed
  # maps: {f100: [a1.fits, a2.fits], f143: [b1.fits, b2.fits], f217: [c1.fits, c2.fits]}
  # pixel_window: true

needlets: {type: cosine, peaks: [0, 40, 90, 160, 257]}
ilc:
  preserve: [cmb]
  covariance_mask: {latitude_cut_deg: 10} # or a file
  exclude_centre: true # removes most of the ILC bias

bandpowers:
  mask: {latitude_cut_deg: 20}
  apodise_deg: 5
  bin_width: 17

terms: {granularity: block}
