# conda env create -f environment.yml, in the checkout. The versions are those of `make run`.
name: raypipe
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .
