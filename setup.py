"""The repository's root is the package, which setup.cfg can express only by listing each folder."""

from setuptools import find_packages, setup

folders = find_packages(exclude=["benchmarks*", "docs*", "tests*"])
setup(
    script_name="setup.py",  # so that the wheel leaves this file out
    package_dir={"chronogrid": "."},
    packages=["chronogrid", *(f"chronogrid.{folder}" for folder in folders)],
)
