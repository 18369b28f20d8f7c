"""From the small matrix to eigenvalues: choose the rank, then run the fit that the settings name."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..model.options import named
from ..model.reduced import Reduced
from ..model.settings import FitOptions
from ..model.timeline import Timeline
from . import optimized
from .advice import blank_advice, cut_advice, damping_advice, delay_advice, holds_signal, jump_advice, seam_advice
from .bagging import Bagging
from .control import control_advice
from .exponentials import unknowns
from .operator import Spectrum, least_squares
from .pairs import Pairs, pair_up
from .rank import choose_rank


def find_spectrum(reduced: Reduced, timeline: Timeline, options: FitOptions) -> tuple[Spectrum, list[str]]:
    """Find the eigenvalues and modes of B, and the notices that the user should see about them."""
    notices = timeline.check(options.fit, options.delays) + blank_advice(reduced.B, timeline.clock.times)
    asked = choose_rank(reduced, timeline, options).rank
    if not asked:
        raise InputError(
            f"With svd_rank = {options.svd_rank!r}, nothing in the data stands out from noise. To fit them anyway, "
            f"give {named('svd_rank')} as a count."
        )
    if asked > len(reduced.B) * (options.delays + 1) < len(timeline.steps) - 1 and not reduced.lossless:
        raise InputError(
            f"{named('svd_rank')} is {asked}, but this sketch has only {len(reduced.B)} columns. Lower it, or sketch "
            "again with that rank."
        )
    pairs = pair_up(reduced, timeline, options)
    rounding = reduced.rounding * np.sqrt(options.delays + 1)
    k = min(asked, int(np.count_nonzero(pairs.svd[1] > rounding)))
    if timeline.clock.control is not None:
        of_control = control_advice(reduced.B, timeline, asked, options.remove_mean, rounding)
        if of_control and not k:
            raise InputError(of_control[-1])
        notices += of_control
    if not k:
        raise InputError(
            f"The snapshots before the last are {'all the same' if options.remove_mean else 'all zero'}, to rounding, "
            "so there is nothing to fit. Check the field and the time range."
        )
    if k < asked and isinstance(options.svd_rank, int):
        notices.append(f"svd_rank is {asked}, but the data's numerical rank is {k}: the result has {k} modes.")

    options, of_runs = _affordable(options, timeline, k)
    plain = least_squares(reduced, pairs, k, options) if timeline.even else None
    causes = _causes_of_error(reduced, pairs, plain, timeline, options) if plain else []
    of_search: list[str] = []
    if plain and options.fit != "optimized":
        spectrum = plain
    else:
        spectrum, of_search = optimized.optimize(reduced, timeline, plain, k, options)

    _, values, directions = pairs.svd
    signal_beyond = bool(k < len(values) and values[k] > rounding and holds_signal(directions[k]))
    spectrum = replace(spectrum, signal_beyond=signal_beyond, explained=bool(causes) or spectrum.explained)
    if options.num_trials:
        spectrum = replace(spectrum, bagging=Bagging(reduced, timeline, spectrum, options))
    return spectrum, notices + of_runs + causes + of_search


def _affordable(options: FitOptions, timeline: Timeline, k: int) -> tuple[FitOptions, list[str]]:
    """The optimized fit of very many runs gives way to total least squares, with a notice."""
    runs = len(timeline.clock.runs)
    if options.fit != "optimized" or runs < 2 or unknowns(k, timeline) <= optimized.MOST_UNKNOWNS:
        return options, []
    cause = (
        f"The optimized fit searches each run's amplitudes, and {runs} runs of {k} modes are more than the "
        f"{optimized.MOST_UNKNOWNS} unknowns that it can take."
    )
    if not timeline.even or options.eig_constraints:
        raise InputError(f"{cause} Give fewer runs, or a lower {named('svd_rank')}.")
    return replace(options, fit="tls"), [f"{cause} These eigenvalues are those of the fit 'tls'."]


def _causes_of_error(
    reduced: Reduced, pairs: Pairs, plain: Spectrum, timeline: Timeline, options: FitOptions
) -> list[str]:
    """What the pairs of snapshots show to be wrong with the data or the settings, whichever fit is made of them."""
    k, rounding = len(plain.eigs), reduced.rounding * np.sqrt(options.delays + 1)
    # With fewer pairs, the map follows every step whatever the data do.
    errors = pairs.step_errors(k) if len(pairs.left) >= 2 * k + 2 else None
    return [
        *(cut_advice(pairs, k, rounding) or (delay_advice(pairs, errors, rounding) if errors is not None else [])),
        *(damping_advice(reduced, pairs, k, options) if options.tikhonov else []),
        *(seam_advice(reduced, plain, timeline, options.remove_mean) if timeline.clock.control is None else []),
        *(jump_advice(reduced, pairs, errors, timeline, options.delays) if errors is not None else []),
    ]
