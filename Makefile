BIN := .venv/bin
# LAMMPS has an environment of its own, so that its MPI never replaces that of DOLFINx.
LAMMPS := .venv/lammps

.PHONY: install test demo lint floors benchmark accuracy gallery slurm

install:
	@bash scripts/setup.sh

test: install
	$(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder -m "not thorough"

demo: install
	$(BIN)/graphene-pmf design demos/kagome.toml --out out/kagome

lint: install
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy

floors: install
	bash scripts/floors.sh $(TESTS)

benchmark: install
	$(BIN)/python benchmarks/run.py

gallery: install
	$(BIN)/python scripts/gallery.py

# PARTS=array runs one part, and CLUSTER=existing submits to the Slurm of this machine.
slurm: install
	mkdir -p out
	$(if $(filter existing,$(CLUSTER)),,bash scripts/private-slurm.sh) \
		$(BIN)/python -m pytest tests/on_slurm.py -rP --basetemp=out/slurm -k "$(PARTS)"

$(LAMMPS)/bin/lmp: | install
	$(BIN)/python -m venv $(LAMMPS)
	$(LAMMPS)/bin/python -m pip install -q 'lammps[mpi]'

accuracy: install $(LAMMPS)/bin/lmp
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python benchmarks/accuracy_contact.py
	$(BIN)/python benchmarks/accuracy_uncertainty.py
	$(BIN)/python benchmarks/accuracy_masks.py
	$(BIN)/python -m pytest -m thorough
	EVERY_PAIR=1 $(BIN)/python -m pytest -n 2 tests/test_combinations.py
	$(BIN)/python benchmarks/accuracy_scans.py
	$(BIN)/python benchmarks/accuracy_calibration.py
	$(BIN)/python benchmarks/accuracy_electrons.py
	$(BIN)/python benchmarks/accuracy_real_sheet.py
	$(BIN)/python benchmarks/accuracy_buckled.py
	$(BIN)/python benchmarks/accuracy_measured.py
	$(BIN)/python benchmarks/accuracy_atoms.py $(LAMMPS)/bin/lmp
	$(BIN)/python benchmarks/accuracy_search.py
