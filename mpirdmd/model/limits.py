"""The stated limits on the size of an input. Each is checked from metadata, before anything of that size is made.

They lie well above what people bring. Their purpose is to refuse a damaged or mistaken file within seconds, where it
would otherwise fill the memory. docs/limits.md lists them, and a test holds that page to this module.
"""

from dataclasses import dataclass

from ..errors import InputError


@dataclass(frozen=True)
class Limit:
    """The most `things` that an input may have, and what to do about one that has more."""

    most: int
    things: str
    remedy: str

    def check(self, count: int, owner: object) -> None:
        """Refuse `owner` if it has too many. A search may stop at the first that is one too many."""
        if count > self.most:
            found = f"{count:,}" if count > self.most + 1 else "more"
            raise InputError(f"The limit is {self.most:,} {self.things}, and {owner} has {found}. {self.remedy}")


# Every rank keeps a few numbers for each snapshot, and the small matrix has a column for each.
SNAPSHOTS = Limit(10**7, "snapshots", "Check which axis is time, or split the record.")
# More than twice the three components on a grid of 4096 cubed.
POINTS = Limit(5 * 10**11, "points in a snapshot", "Check which axis is time, or hold an axis at an index.")
FIELDS = Limit(10**4, "fields", "Name fewer, or store them as one array.")
# Every rank keeps a description of each file, which takes a few kilobytes.
FILES = Limit(10**6, "files", "Give a narrower pattern, or join the steps into fewer files.")
ARRAYS = Limit(10**6, "arrays and groups in a file", "Join the steps into fewer arrays.")
NESTING = Limit(32, "levels of nested groups", "Store the field nearer to the top of the file.")
