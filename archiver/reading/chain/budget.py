"""Bounds the extents of a chain by its references, which could otherwise multiply without end.

A reference cuts a file in two places, so it adds about two extents. Only a copy of a file that is
in many extents adds more. A writer stores such bytes anew long before a reader would refuse them:
the margin is for the conversion of a base, which changes the counts.
"""

_FREE_EXTENTS = 1 << 20
_EXTENTS_PER_REFERENCE = 32
_WRITER_MARGIN = 4


class ExtentBudget:
    """Counts the extents that are held, for memory, and all that were ever made, for time."""

    def __init__(self) -> None:
        self.held = self._made = self._references = 0
        self._most_made = _FREE_EXTENTS

    def begin_layer(self, references: int) -> None:
        """Each layer may make anew as many extents as all references so far account for."""
        self._references += references
        self._most_made += _EXTENTS_PER_REFERENCE * self._references

    def room(self, margin: int = 1) -> int:
        most_held = _FREE_EXTENTS + _EXTENTS_PER_REFERENCE * self._references
        return min(most_held // margin - self.held, self._most_made // margin - self._made)

    def spend(self, extents: int) -> None:
        self.held += extents
        self._made += extents

    def admit(self, extents: int) -> bool:
        """For a writer: counts a reference that makes so many extents, if it may be written."""
        if extents > _EXTENTS_PER_REFERENCE // _WRITER_MARGIN + max(self.room(_WRITER_MARGIN), 0):
            return False
        self._references += 1
        self._most_made += _EXTENTS_PER_REFERENCE
        self.spend(extents)
        return True
