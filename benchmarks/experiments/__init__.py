"""The paper's experiments. The tables are printed, and the figures go to docs/img."""

import warnings

from ..harness import DATA
from . import cost, sea, wake


def experiments() -> None:
    if not DATA.is_dir():
        raise SystemExit("The experiments need the public data sets beside the project, in ../shared/data.")
    warnings.simplefilter("ignore")
    wake.clean()
    wake.noisy()
    sea.annual_mode()
    cost.against_rank()
    cost.memory_against_time()
