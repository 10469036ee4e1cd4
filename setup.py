"""What setup.cfg cannot say: two source roots, and the Cython modules."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

extensions = [
    Extension(".".join(path.with_suffix("").parts[1:]), [path.as_posix()], language="c++")
    for root in ("plugin", "adapters")
    for path in sorted(Path(root).rglob("*.pyx"))
]

setup(
    packages=find_packages("plugin") + find_packages("adapters"),
    package_dir={
        "graphfold": "plugin/graphfold",
        "graphfold_adapters": "adapters/graphfold_adapters",
    },
    options={"build_ext": {"parallel": True}},
    ext_modules=cythonize(
        extensions,
        build_dir="build",
        include_path=["plugin"],
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
        },
    ),
)
