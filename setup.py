"""Pack models/ into the wheel as deepvar_pyro/specifications. All other settings are in pyproject.toml."""

from setuptools import find_packages, setup

SPECIFICATIONS = "deepvar_pyro.specifications"

setup(
    packages=[*find_packages(include=["deepvar_pyro*"]), SPECIFICATIONS],
    package_dir={SPECIFICATIONS: "models"},
)
