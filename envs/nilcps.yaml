# The jobs' environment with `snakemake --sdm conda`. It mirrors the dependencies in pyproject.toml.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - astropy>=7.2
  - camb>=2.0
  - ducc0>=0.41
  - getdist>=1.6
  - h5py>=3.11
  - healpy>=1.18
  - jinja2>=3.1
  - matplotlib-base>=3.10
  - numpy>=2.4.5
  - pandas>=2.3.3
  - psutil>=6.0
  - pydantic>=2.14
  - pyyaml>=6.0.3
  - rich>=13.7
  - sacc>=2.1
  - scikit-learn>=1.6
  - scipy>=1.16
  - threadpoolctl>=3.5
  - c-compiler
  - pip
  - pip:
      - colossus>=1.3.6
      - pywigxjpf>=1.13.3
