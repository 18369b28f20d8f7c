"""The ranks of a communicator, with collectives that carry errors: what fails on one rank is raised on all."""

import operator
import os
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import zip_longest
from typing import Any, TypeVar

from ..errors import InputError
from ..model import progress
from . import launch

T = TypeVar("T")
U = TypeVar("U")

_SPIN_SECONDS = 2e-3  # a message that is due comes within this time; after it, the rank naps between looks
_LONGEST_NAP = 1e-3
_SMALL, _LARGE = 0, 1  # the tags of the two kinds of message
_LARGE_BYTES = 1 << 20
# In each step of an exchange a rank sends to one less than so many others. With more, a part would be passed on less
# often, but there would be more messages.
_RADIX = 4


def share(count: int, parts: int, index: int) -> tuple[int, int]:
    """Start and stop of one of `parts` even shares of range(count). Shares of multiples of `parts` nest in these."""
    return count * index // parts, count * (index + 1) // parts


def add_each(a: tuple, b: tuple) -> tuple:
    """Add two tuples entry by entry, so that one reduction carries several sums."""
    return tuple(map(operator.add, a, b))


@dataclass(frozen=True)
class _Failure:
    error: BaseException


def _attempt(work: Callable[..., T], *arguments: Any) -> T | _Failure:
    """Return the work's value or its failure. If an argument is a failure already, return that instead."""
    for argument in arguments:
        if isinstance(argument, _Failure):
            return argument
    try:
        return work(*arguments)
    except Exception as error:
        return _Failure(error)


def _portable(value: Any) -> Any:
    """Replace an error that cannot be pickled by one that can, and leave any other value as it is."""
    if isinstance(value, _Failure):
        try:
            pickle.loads(pickle.dumps(value))
        except Exception:
            return _Failure(RuntimeError(repr(value.error)))
    return value


def _await(ready: Callable[[], bool]) -> None:
    """Wait without holding the core, as MPI would: a reader thread or another rank may need it."""
    start = time.perf_counter()
    while not ready():
        waited = time.perf_counter() - start
        if waited > _SPIN_SECONDS:
            time.sleep(min(waited / 16, _LONGEST_NAP))
        else:
            os.sched_yield()


class Communicator:
    """A private duplicate of a communicator. `Communicator()` is one process alone, and needs no MPI."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = comm.rank if comm else 0
        self.size: int = comm.size if comm else 1
        self.cache: dict[str, Any] = {}
        if self.size > 1:
            from mpi4py.util import pkl5

            self._large_messages = pkl5.Intracomm(comm)  # no 2 GiB limit, and arrays travel without a copy

    @staticmethod
    def of(comm: Any) -> "Communicator":
        """Return the duplicate of a user's communicator, or of COMM_WORLD for None. Collective on first use."""
        comm = checked(comm)
        if comm is None:
            return Communicator()
        communicator = comm.Get_attr(_keyval())
        if communicator is None:
            communicator = Communicator(comm.Dup())
            comm.Set_attr(_keyval(), communicator)
        return communicator

    def reduce(
        self, local: Callable[[], T], merge: Callable[[T, T], T], finish: Callable[[T], Any] = lambda x: x
    ) -> Any:
        """Run `local` everywhere, merge the values in rank order up a binary tree, and `finish` on rank 0.

        Every rank gets the same bits, so every rank takes the same branch afterwards.
        """
        value = _attempt(local)
        step = 1
        while step < self.size and not self.rank & step:
            if self.rank + step < self.size:
                value = _attempt(merge, value, self._receive(self.rank + step))
            step *= 2
        own = value
        if self.rank:
            self._send(value, self.rank - step)
            value = self._receive(self.rank - step)
        else:
            value = _attempt(finish, value)
        while step := step // 2:
            if self.rank + step < self.size:
                self._send(value, self.rank + step)
        if isinstance(value, _Failure):
            # A rank's own copy of the error still has its traceback.
            try:
                raise own.error if isinstance(own, _Failure) and repr(own) == repr(value) else value.error
            finally:
                del own, value  # or the error and this frame would keep each other, and the blocks, alive
        return value

    def _send(self, value: Any, target: int) -> None:
        """Send a small value as one pickled message. Large arrays travel beside it, with no copy and no 2 GiB limit."""
        large: list[pickle.PickleBuffer] = []

        def is_small(buffer: pickle.PickleBuffer) -> bool:
            if buffer.raw().nbytes >= _LARGE_BYTES:
                large.append(buffer)
            return not large

        value = _portable(value)
        try:
            message = pickle.dumps(value, 5, buffer_callback=is_small)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            message, large = pickle.dumps(_Failure(RuntimeError(repr(error)))), []
        if large or len(message) >= _LARGE_BYTES:
            self._large_messages.send(value, target, _LARGE)
        else:
            self.comm.Send(message, target, _SMALL)

    def _receive(self, source: int) -> Any:
        status = launch.mpi().Status()
        _await(lambda: self.comm.Iprobe(source, status=status))
        if status.tag == _LARGE:
            return self._large_messages.recv(source=source, tag=_LARGE)
        message = bytearray(status.count)
        self.comm.Recv(message, source, _SMALL)
        return pickle.loads(message)

    def on_root(self, work: Callable[[], T]) -> T:
        """Run `work` on rank 0, and give its value to all."""
        return self.reduce(lambda: None, lambda a, b: None, lambda _: work())

    def gather(self, local: Callable[[], T], finish: Callable[[list[T]], Any] = lambda x: x) -> Any:
        """Gather every rank's value in a list, apply `finish` to it on rank 0, and give the outcome to all."""
        return self.reduce(lambda: [local()], operator.add, finish)

    def map(self, work: Callable[[T], U], items: Sequence[T]) -> list[U]:
        """Share the items out, apply `work` to each, and give the list of all outcomes to every rank."""
        start, stop = share(len(items), self.size, self.rank)

        def own_outcomes() -> list[U]:
            outcomes = []
            for item in items[start:stop]:
                outcomes.append(work(item))
                progress.report(len(outcomes), stop - start)
            return outcomes

        return self.reduce(own_outcomes, operator.add)

    def funnel(self, items: Iterator[T], consume: Callable[[T], None]) -> None:
        """Hand every rank's items to `consume` on rank 0, which asks for one at a time. No item may be None."""
        with self.sharing_errors():
            if self.rank:
                item = _attempt(next, items, None)
                while self._receive(0):
                    self._send(item, 0)
                    item = _attempt(next, items, None)
                return
            try:
                for own in items:
                    consume(own)
                for source in range(1, self.size):
                    while (other := self._ask(source)) is not None:
                        consume(other)
            finally:
                for source in range(1, self.size):
                    self._send(False, source)

    def _ask(self, source: int) -> Any:
        self._send(True, source)
        item = self._receive(source)
        if isinstance(item, _Failure):
            raise item.error
        return item

    @contextmanager
    def sharing_errors(self) -> Iterator[None]:
        """Raise on every rank what the body raises on any. The body must hold no collective on this communicator."""
        caught: Exception | None = None
        try:
            yield
        except Exception as error:
            caught = error

        def outcome() -> None:
            if caught:
                raise caught

        try:
            self.reduce(outcome, lambda a, b: None)
        finally:
            caught = None  # as in `reduce`

    def check_same(self, local: Callable[[], dict[str, Any]]) -> None:
        """Refuse values that differ between the ranks."""

        def compare(a: tuple[int, dict[str, Any]], b: tuple[int, dict[str, Any]]) -> tuple[int, dict[str, Any]]:
            for name in {**a[1], **b[1]}:
                one, other = a[1].get(name), b[1].get(name)
                if one == other:
                    continue
                if isinstance(one, list) and isinstance(other, list):
                    one, other = next(
                        pair for pair in zip_longest(one, other, fillvalue="no more") if operator.ne(*pair)
                    )
                raise InputError(
                    f"The ranks disagree on {name}: rank {a[0]} has {one} and rank {b[0]} has {other}. "
                    "Every rank must pass the same."
                )
            return a

        self.reduce(lambda: (self.rank, local()), compare, lambda _: None)

    def exchange(self, parts: dict[int, T]) -> list[T]:
        """Give parts[r] to rank r, and return what the ranks gave to this one, in their order. `parts` is emptied.

        A part travels its distance a digit at a time (Bruck et al. 1997), so a rank sends at most 3 log4(P) messages
        instead of P - 1. Up to 4 ranks, every part goes straight to its rank.
        """
        held = [(self.rank, *parts.popitem()) for _ in range(len(parts))]  # each from a source, for a target
        place = 1
        while place < self.size:
            by_digit: list[list] = [[] for _ in range(_RADIX)]
            while held:
                remaining = (held[-1][1] - self.rank) % self.size
                by_digit[remaining // place % _RADIX].append(held.pop())
            held = by_digit.pop(0)
            for distance in range(place, min(_RADIX * place, self.size), place):
                target, source = (self.rank + distance) % self.size, (self.rank - distance) % self.size
                held += self._large_messages.sendrecv(by_digit.pop(0), target, _LARGE, source=source, recvtag=_LARGE)
            place *= _RADIX
        return [part for _, _, part in sorted(held, key=operator.itemgetter(0))]

    @contextmanager
    def split(self, colour: int | None) -> Iterator["Communicator"]:
        """Yield the subcommunicator of the ranks that pass the same colour; with None, this rank alone."""
        comm = self.comm.Split(launch.mpi().UNDEFINED if colour is None else colour, self.rank)
        try:
            yield Communicator(comm or None)
        finally:
            if comm:
                comm.Free()


def checked(comm: Any) -> Any:
    """Check a user's communicator. Return it, or COMM_WORLD for None, or None without MPI."""
    if comm is None:
        return launch.world()
    if not (launch.mpi() and isinstance(comm, launch.mpi().Comm) and comm and comm.Is_intra()):
        raise InputError(f"comm must be an mpi4py intracommunicator with this rank, and not yet freed, not {comm!r}.")
    return comm


@cache
def _keyval() -> int:
    """The attribute under which a communicator keeps its duplicate, so that both are freed together."""
    return launch.mpi().Comm.Create_keyval(delete_fn=lambda comm, key, communicator: communicator.comm.Free())
