"""The C modules, which setup.cfg cannot describe. Where they do not compile, the package installs without them."""

import os
from glob import glob

from setuptools import Extension, setup

# With this set, as in CI, a warning is an error, and so is a failed build.
STRICT = bool(os.environ.get("MPIRDMD_STRICT_BUILD"))


def extension(name: str, sources: str, headers: str = "") -> Extension:
    return Extension(
        name,
        sources=sorted(glob(sources)),
        depends=sorted(glob(headers)),
        extra_compile_args=["-O2", "-g0", "-ffp-contract=fast", "-Wall", "-Wextra", *(["-Werror"] if STRICT else [])],
        py_limited_api=True,
        optional=not STRICT,
    )


kernels = extension("mpirdmd.sketch._native", "mpirdmd/sketch/native/*.c", "mpirdmd/sketch/native/*.h")
parser = extension("mpirdmd.formats.text._plain_rows", "mpirdmd/formats/text/plain_rows.c")
setup(ext_modules=[kernels, parser], options={"bdist_wheel": {"py_limited_api": "cp311"}})
