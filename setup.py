"""Finds the packages, which pyproject.toml can't do when some lie outside the `hivcal` folder."""

from setuptools import find_packages, setup

OUTSIDE = {"hivcal.cli": "cli", "hivcal.priors": "priors", "hivcal.targets": "targets"}

setup(
    packages=[*find_packages(include=["hivcal", "hivcal.*"]), *OUTSIDE],
    package_dir={"hivcal": "hivcal", **OUTSIDE},
)
