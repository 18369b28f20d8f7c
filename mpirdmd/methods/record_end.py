"""Where a record ends in its input's own times, which a sketch must remember if `dt` has replaced those."""

from dataclasses import dataclass

from ..model.timeline import Clock, find_timeline


@dataclass(frozen=True)
class RecordEnd:
    """The last `time` as the input states it, with its units, and the input's `step` if that is even.

    `own_time` is the same moment among the sketch's times. It differs only if those have been `replaced`.
    """

    time: float
    step: float | None
    unit: str
    origin: str
    calendar: str
    own_time: float
    replaced: bool

    @staticmethod
    def of(stored: Clock, replacement: Clock | None = None) -> "RecordEnd":
        timeline = find_timeline(stored) if stored.same_run.any() else None
        step = timeline.dt if timeline and timeline.even else None
        last, own_last = float(stored.times[-1]), float((replacement or stored).times[-1])
        return RecordEnd(last, step, stored.unit, stored.origin, stored.calendar, own_last, replacement is not None)
