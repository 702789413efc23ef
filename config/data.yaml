# Observed maps alone: the clean CMB map and its bandpowers. Put in your channels and files.
# `nilcps check` prints how they are read, and docs/surveys.md has the keys for each survey's.
# docs/bandpowers.md adds splits and a model of the sky, and docs/config.md explains every key.

output_dir: results
nside: 64 # of the maps that are written
lmax: 128

channels: # or beam_file and bandpass_file, for measured ones
  - {name: f100, frequency_ghz: 100, beam_fwhm_arcmin: 60}
  - {name: f143, frequency_ghz: 143, beam_fwhm_arcmin: 45}
  - {name: f217, frequency_ghz: 217, beam_fwhm_arcmin: 30}

data:
  maps: {f100: data_100.fits, f143: data_143.fits, f217: data_217.fits}
  unit: uK # leave it out if the headers have it
  pixel_window: true # observed maps are averages over their pixels

needlets: {type: cosine, peaks: [0, 40, 80, 129]}
ilc: {preserve: [cmb], exclude_centre: true}

bandpowers:
  mask: {latitude_cut_deg: 20} # or a file
  apodise_deg: 5
  bin_width: 18
  flat: dl
