"""Eigenvalues and modes of a matrix in memory. Every program has two cores, as two ranks or as two BLAS threads."""

from functools import partial
from itertools import product
from statistics import geometric_mean

import numpy as np

import mpirdmd

from .harness import best, launch, table, verdict
from .synthetic import RANK, SHAPES, eigenvalue_error, label, own_rows

_ROUNDS = 3


def from_svd(X: np.ndarray, U: np.ndarray, s: np.ndarray, Vh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Exact DMD, from a truncated SVD of all snapshots but the last."""
    mapped = X[:, 1:] @ (Vh.T / s)
    eigs, W = np.linalg.eig(U.T @ mapped)
    return eigs, mapped @ W


def _mpirdmd(X: np.ndarray, **settings: int) -> tuple[np.ndarray, np.ndarray]:
    result = mpirdmd.rdmd(X, RANK, device="cpu", **settings)
    return result.eigs, result.modes


def _scikit_learn(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from sklearn.utils.extmath import randomized_svd

    return from_svd(X, *randomized_svd(X[:, :-1], RANK, n_oversamples=10, n_iter=2, random_state=0))


def method_of_snapshots(X: np.ndarray, rank: int = RANK) -> tuple[np.ndarray, np.ndarray]:
    from scipy.linalg import eigh

    gram, last = X.T @ X, X.shape[1] - 2
    squares, V = eigh(gram[:-1, :-1], subset_by_index=(last + 1 - rank, last))
    V = V / np.sqrt(squares)
    eigs, W = np.linalg.eig(V.T @ gram[:-1, 1:] @ V)
    return eigs, X[:, 1:] @ V @ W


def _pydmd(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from pydmd import RDMD

    fitted = RDMD(svd_rank=RANK, oversampling=10, power_iters=2, seed=0).fit(X)
    return fitted.eigs, fitted.modes


def _pylom(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    import pyLOM

    real, imaginary, modes, _ = pyLOM.DMD.run(X, RANK, remove_mean=False)
    return real + 1j * imaginary, modes


DEFAULT, PAPER, SKLEARN = "mpirdmd, default", "mpirdmd, q = 2", "scikit-learn's `randomized_svd`, q = 2"
SNAPSHOTS, PYDMD, PYLOM = "method of snapshots", "PyDMD's `RDMD`, q = 2", "pyLOM"
PROGRAMS = {  # the function, and its ranks
    DEFAULT: (_mpirdmd, 2),
    PAPER: (lambda X: _mpirdmd(X, power_iters=2), 2),
    SKLEARN: (_scikit_learn, 1),
    SNAPSHOTS: (method_of_snapshots, 1),
    PYDMD: (_pydmd, 1),
    PYLOM: (_pylom, 2),
}


def timed(name: str, shape: list) -> list[tuple[float, float]]:
    """The seconds and the eigenvalues' error, for the matrix stored points first and time first."""
    X, program, found = own_rows(*shape), PROGRAMS[name][0], []
    program(X[:2000, :100].copy())  # imports are not timed
    for order in "CF" if name not in (PYDMD, PYLOM) else "C":
        seconds, (eigs, _) = best(partial(program, np.asarray(X, order=order)), 5, patience=3)
        found.append((seconds, eigenvalue_error(eigs, shape[1])))
    return found


def peers(names: tuple[str, ...] = tuple(PROGRAMS)) -> None:
    """The quick programs take turns over several rounds, so that a noisy minute does not fall on one alone."""
    found: dict[tuple, list] = {}
    for turn, shape, name in product(range(_ROUNDS), SHAPES, names):
        if not turn or name not in (PYDMD, PYLOM):
            ranks = PROGRAMS[name][1]
            threads = None if name in (DEFAULT, PAPER) else 2 // ranks
            found.setdefault((name, shape), []).append(launch(timed, name, shape, ranks=ranks, threads=threads))

    for order, stored in enumerate(("points first", "time first")):
        timed_names = [name for name in names if order < len(found[name, SHAPES[0]][0])]
        figures = {
            name: np.array([np.min(found[name, shape], axis=0)[order] for shape in SHAPES]) for name in timed_names
        }
        seconds, errors = ({name: own[:, column] for name, own in figures.items()} for column in (0, 1))
        head = ["Seconds", *(label(*shape) for shape in SHAPES), "Times the default's", "Worst eigenvalue error"]
        rows = (
            [name, *own, geometric_mean(own / seconds[DEFAULT]), errors[name].max()] for name, own in seconds.items()
        )
        table(f"Peers, stored {stored}", head, rows)
        for ours, least in ((DEFAULT, 8), (PAPER, 3.5)):
            verdict(
                f"{ours}, against scikit-learn, on the worst shape", (seconds[SKLEARN] / seconds[ours]).min(), least
            )
            verdict(f"{ours}, its error over scikit-learn's", (errors[ours] / errors[SKLEARN]).max(), most=1.1)


def scikit_learn() -> None:
    """Like `peers`, with only the program that the targets are set against."""
    peers((DEFAULT, PAPER, SKLEARN))
