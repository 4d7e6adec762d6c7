# From the top of the checkout:  rattler-build build --recipe recipe --channel conda-forge
#
# To submit it to conda-forge's staged-recipes, replace `source.path` by a release's `url` and
# `sha256`, and add `about.homepage`, `about.license`, `about.license_file` and
# `extra.recipe-maintainers`.
schema_version: 1

context:
  version: "0.1.0"
  python_min: "3.12"

package:
  name: graphene-pmf
  version: ${{ version }}

source:
  path: ..

build:
  number: 0
  noarch: python
  script: ${{ PYTHON }} -m pip install . -vv --no-deps --no-build-isolation
  python:
    entry_points:
      - graphene-pmf = graphene_pmf._cli:main

requirements:
  host:
    - python ${{ python_min }}.*
    - pip
    - setuptools >=77
  run:
    - __unix
    - python >=${{ python_min }}
    # It brings MPI, petsc4py, slepc4py, cffi and a C compiler.
    - fenics-dolfinx >=0.10,<0.13
    - petsc * real_*
    - python-gmsh >=4.13
    - h5py
    - contourpy >=1.2.1
    - ezdxf >=1.3
    - gdstk >=0.9.53
    - matplotlib-base >=3.8.4
    - meshio >=5.3.5
    - numpy >=2
    - pillow >=10
    - pint >=0.24.4
    - pyadjoint >=2025.10
    - pydantic >=2.11.10
    - rich >=13
    - scipy >=1.13
    - shapely >=2.1
    - tifffile >=2026.2.24
    - tomli-w >=1

tests:
  - python:
      imports:
        - graphene_pmf
        - graphene_pmf.forms
      pip_check: true
      python_version:
        - ${{ python_min }}.*
        - "*"
  - script:
      - graphene-pmf --version
      - graphene-pmf design demos/kagome.toml --out out/kagome
    files:
      source:
        - demos/kagome.toml
    requirements:
      run:
        - python ${{ python_min }}.*

about:
  summary: Design the substrate, load or cavity that gives graphene a chosen pseudomagnetic field
  description: |
    graphene-pmf predicts the strain and the pseudomagnetic field of graphene and related 2D
    crystals on a substrate or in a device, and finds the mask, substrate, load or cavity that
    gives a wanted field. It is built on DOLFINx, PETSc and pyadjoint.
