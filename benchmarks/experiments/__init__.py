"""The paper's experiments. The tables are printed, and the figures are saved."""

import warnings

from . import cost, figures, sea, wake

_WHERE = "MPIRDMD_DATA names the folder of the public data, which docs/experiments.md describes."


def experiments() -> None:
    warnings.simplefilter("ignore")
    if figures.WAKE != figures.FULL_WAKE:
        print(f"There is no {figures.FULL_WAKE}, so the smaller wake that ships with mpirdmd stands in. {_WHERE}")
    wake.clean()
    wake.noisy()
    if figures.SEA.exists():
        sea.annual_mode()
    else:
        print(f"\nThere is no {figures.SEA}, so the sea-surface temperature is left out. {_WHERE}")
    cost.against_rank()
    cost.memory_against_time()
    print(f"\nThe figures are in {figures.IMAGES}.")
