from pathlib import Path

from Cython.Build import cythonize
from setuptools import setup

import rpcfast

setup(ext_modules=cythonize("client.pyx", include_path=[str(Path(rpcfast.__file__).parents[1])]))
