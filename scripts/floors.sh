#!/usr/bin/env bash
# Test the lowest version that pyproject.toml allows of each dependency. `make floors` runs this.
#
# The versions go into build/floors, so .venv is left as it is. Arguments are passed to pytest;
# with none, it runs every test. EXTRAS=scans leaves DOLFINx out, for the tests that need none.
set -euo pipefail
cd -P "$(dirname "$0")/.."

VENV=build/floors
rm -rf "$VENV"
.venv/bin/python -m venv "$VENV"
"$VENV/bin/python" - "${EXTRAS:-fenics,scans}" >"$VENV/floors.txt" <<'END'
import sys, tomllib
with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
extras = project["optional-dependencies"]
floors = project["dependencies"] + [line for name in sys.argv[1].split(",") for line in extras[name]]
print(*(line.split(",")[0].replace(">=", "==") for line in floors), *extras["dev"], sep="\n")
END
"$VENV/bin/python" -m pip --disable-pip-version-check install -q -r "$VENV/floors.txt"
"$VENV/bin/python" -m pip --disable-pip-version-check install -q --no-deps -e .
"$VENV/bin/python" -m pytest "$@"
