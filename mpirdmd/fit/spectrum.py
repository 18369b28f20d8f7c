"""From the small matrix to eigenvalues: choose the rank, then run the fit that the settings name."""

import numpy as np

from ..errors import InputError
from ..options import FitOptions, named
from . import optimized
from .advice import blank_advice, cut_advice, drift_advice
from .operator import Spectrum, least_squares
from .pairs import pair_up
from .rank import choose_rank
from .reduced import Reduced
from .timeline import Timeline


def find_spectrum(reduced: Reduced, line: Timeline, options: FitOptions) -> tuple[Spectrum, list[str]]:
    """The eigenvalues and modes of B, and what the user should know about them."""
    notices = line.check(options.fit, options.delays) + blank_advice(reduced.B, line.clock.times)
    asked = choose_rank(reduced, line, options).rank
    if not asked:
        raise InputError(
            f"With svd_rank = {options.svd_rank!r}, nothing in the data stands out from noise. To fit them anyway, "
            f"give {named('svd_rank')} as a count."
        )
    if asked > len(reduced.B) * (options.delays + 1) < len(line.steps) - 1 and not reduced.lossless:
        raise InputError(
            f"{named('svd_rank')} is {asked}, but this sketch has only {len(reduced.B)} columns. Lower it, or sketch "
            "again with that rank."
        )
    pairs = pair_up(reduced.B, line, options)
    rounding = reduced.rounding * np.sqrt(options.delays + 1)
    k = min(asked, int(np.count_nonzero(pairs.svd[1] > rounding)))
    if not k:
        raise InputError(
            f"The snapshots before the last are {'all the same' if options.remove_mean else 'all zero'}, to rounding, "
            "so there is nothing to fit. Check the field and the time range."
        )
    if k < asked and isinstance(options.svd_rank, int):
        notices.append(f"svd_rank is {asked}, but the data's numerical rank is {k}: the result has {k} modes.")

    if line.even:
        spectrum = least_squares(reduced, pairs, k, options)
        notices += cut_advice(pairs, k, rounding)
        if options.fit != "optimized":
            return spectrum, notices + (drift_advice(spectrum.eigs, line.steps) if options.remove_mean else [])
        start = optimized.start_from(spectrum.eigs, line, np.isrealobj(reduced.B))
    else:
        start = optimized.trapezoid_start(reduced.B, line, k, options.remove_mean)
    spectrum, unconverged = optimized.optimize(reduced, line, start, options)
    return spectrum, notices + unconverged
