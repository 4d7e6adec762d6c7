# From the top of the checkout:  conda env create -f environment.yml && conda activate graphene-pmf
name: graphene-pmf
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - fenics-dolfinx>=0.10,<0.13  # brings petsc4py, slepc4py, mpi4py and a C compiler
  - petsc=*=real*
  - mpich
  - python-gmsh>=4.13
  - contourpy>=1.2.1
  - ezdxf>=1.3
  - h5py  # for XDMF and MED meshes, on the same HDF5 as DOLFINx
  - matplotlib-base>=3.8.4
  - meshio>=5.3.5
  - numpy>=2
  - pillow>=10
  - pint>=0.24.4
  - pydantic>=2.11.10
  - rich>=13
  - scipy>=1.13
  - shapely>=2.1
  - tifffile>=2026.2.24
  - tomli-w>=1
  - pip
  - pip:
      - gdstk>=0.9.53  # conda-forge has none for Linux on ARM
      - pyadjoint-ad>=2025.10  # conda-forge's is recent, and some mirrors lack it
      - --editable .
