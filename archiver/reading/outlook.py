"""On its way out."""

from archiver.reading.superseded import LookAhead

Outlook = LookAhead
