# A brighter contaminant can leave a smaller residual. This is the paper's set-up, with the tSZ map
# multiplied by each factor. See figures/scan.png and docs/analyses.md.

output_dir: results_louder
nside: 32
lmax: 20

channels:
  - {name: f090, frequency_ghz: 90, noise_uk_arcmin: 30000}
  - {name: f150, frequency_ghz: 150, noise_uk_arcmin: 30000}

components:
  - {name: cmb, sed: cmb, simulate: cmb}
  - {name: tsz, sed: tsz, simulate: halos, amplitude: 1000}
  - {name: noise, simulate: noise}

needlets: {type: gaussian, fwhm_arcmin: [1000, 800]}
ilc: {preserve: [cmb]}
terms: {granularity: block}

scans:
  - {component: tsz, factors: [0.03, 0.1, 0.3, 1, 2, 3, 10, 30]}
