"""The list of packages. Everything else about the distribution is in pyproject.toml.

The top-level forms/ installs as graphene_pmf.forms. A checkout also reaches it through the link
graphene_pmf/forms, but the build must not rely on that: a zip file or a clone may lack links.
"""

from setuptools import find_packages, setup

FORMS = "graphene_pmf.forms"
packages = {FORMS, *find_packages(include=["graphene_pmf*"])}
packages |= {f"{FORMS}.{name}" for name in find_packages("forms")}
setup(packages=sorted(packages), package_dir={FORMS: "forms"})
