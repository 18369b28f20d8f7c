"""The C kernels, which setup.cfg cannot describe. Where they do not compile, the package installs without them."""

import os
from glob import glob

from setuptools import Extension, setup

# With this set, as in CI, a warning is an error, and so is a failed build.
STRICT = bool(os.environ.get("MPIRDMD_STRICT_BUILD"))

kernels = Extension(
    "mpirdmd.sketch._native",
    sources=sorted(glob("mpirdmd/sketch/native/*.c")),
    depends=sorted(glob("mpirdmd/sketch/native/*.h")),
    extra_compile_args=["-O2", "-g0", "-ffp-contract=fast", "-Wall", "-Wextra", *(["-Werror"] if STRICT else [])],
    py_limited_api=True,
    optional=not STRICT,
)
setup(ext_modules=[kernels], options={"bdist_wheel": {"py_limited_api": "cp311"}})
