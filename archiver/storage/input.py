"""Reads an archive from its stored bytes, through whichever layers they have.

    volumes -> recovery data -> encryption -> the archive

A layer's module is loaded only for an archive that has the layer.
"""

from __future__ import annotations

from contextlib import ExitStack, contextmanager, suppress

from archiver.base.names import shown
from archiver.base.protection import NO_KEYS, Keys, NoKey, Protection
from archiver.storage import advice
from archiver.storage.raw import Layer, RawInput
from formats.container.records import MAGIC
from formats.errors import CutShort, DamagedArchive
from formats.lean_typing import TYPE_CHECKING
from formats.protection import AGE_START, MAX_PACKET_SIZE, PACKET_HEAD_SIZE, PACKET_MARKER

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.storage.encryption import Decrypting
    from archiver.storage.recovery.passing import UpToRecovery
    from archiver.storage.streams import Readable
    from formats.protection.recovery import RecoveryLayout

_FOR_OTHER_BYTES = "is damaged: its recovery data was made for other bytes"


class Input:
    """The plain archive, whatever its layers. A stream is read strictly in order."""

    def __init__(
        self,
        source: bytes | Readable | RawInput,
        keys: Keys = NO_KEYS,
        *,
        seekable: bool = False,
        salvage: bool = False,
        volume_count: int | None = None,
    ) -> None:
        """With `salvage`, recovery data mends what it can, and what stays lost comes as zeros."""
        if not isinstance(source, RawInput):
            source = RawInput(source, damaged=salvage, volume_count=volume_count)
        self._raw = raw = source
        self.name, self.identity = raw.name, raw.identity
        self.identities = raw.volumes.identities if raw.volumes else {raw.identity}  # all its files
        self.damage: DamagedArchive | None = None  # what `salvage` has mended or skipped
        self._is_for_salvage = salvage
        self._top: Layer = raw
        self._layout: RecoveryLayout | None = None
        # Recovery data inside the encryption, as `age` leaves it. It cannot mend anything there.
        self._inner_layout: RecoveryLayout | None = None
        self._decrypting: Decrypting | None = None
        self._ciphertext: UpToRecovery | None = None
        self._stored_end = 0
        self._has_packets = False  # even if they are damaged
        with ExitStack() as resources:
            resources.callback(raw.close)
            if seekable or salvage:
                raw.make_seekable()
            self.size = raw.size  # None for a stream
            with self._explaining("is damaged"):
                if salvage:
                    self._mend(resources)
                elif raw.size is not None:
                    self._find_recovery()
                if self._begins_with(AGE_START):
                    self._decrypt(keys)
                elif keys.on_plain and self._begins_with(MAGIC):
                    keys.on_plain(shown(self.name))
            self.close = resources.pop_all().close

    def read(self, offset: int, size: int) -> bytes:
        """Returns less than `size` only at the end of the input."""
        if self.size is not None:
            size = max(min(size, self.size - offset), 0)
        return self._top.read(offset, size)

    @property
    def suits_workers(self) -> bool:
        """Whether `read_into` may be used."""
        return self._raw.suits_workers

    def read_into(self, offset: int, buffer: memoryview) -> int:
        """Fills the buffer, from any thread. Reads less only at the end of the input."""
        if self._top is self._raw:
            return self._raw.read_into(offset, buffer)
        done = 0
        while part := self.read(offset + done, min(len(buffer) - done, 1 << 18)):
            buffer[done : done + len(part)] = part
            done += len(part)
        return done

    @property
    def file_key(self) -> bytes | None:
        return self._decrypting.file_key if self._decrypting else None

    @property
    def passphrase(self) -> bytes | None:
        """The one that has opened it, if one has."""
        return self._decrypting.passphrase if self._decrypting else None

    def unwrap_key(self, wrapped: bytes) -> bytes | None:
        """Returns the file key of this archive's base, from the record that holds it."""
        return self._decrypting.unwrap(wrapped) if self._decrypting and wrapped else None

    def spooled(self) -> Input:
        """Starts again on a temporary copy of a stream, of which only the header has been read."""
        self._raw.rewind()
        again = Input(self._raw, Keys(file_key=self.file_key), seekable=True)
        if again._decrypting:
            again._decrypting.passphrase = self.passphrase
        return again

    @property
    def has_volumes(self) -> bool:
        """Whether it is in volumes, of which the last may be left from an earlier archive."""
        return self._raw.volumes is not None

    def ends_at(self, offset: int) -> bool:
        """Whether the archive may end there. Recovery data that follows on a stream is read."""
        raw = self._raw
        if self._top is not raw:
            with self._explaining("is damaged"):
                following = self.read(offset, len(PACKET_MARKER))
            if following == PACKET_MARKER and self.size is None:
                self._inner_layout = self._read_inner_packets(offset, following)
            elif following:
                return False
            if self._ciphertext and self._ciphertext.end is not None:
                self._read_packets(self._ciphertext.end)
            return True
        if self._layout and offset == self._layout.data_size:
            return True
        following = raw.peek(offset, len(PACKET_MARKER))
        if following == PACKET_MARKER:
            if self._is_for_salvage:  # not one of the packets is of any use
                return False
            self._read_packets(offset)
            return True
        if not following or raw.may_go_on_after(offset):
            self._layout, self._stored_end = None, offset
            return True
        return False

    @property
    def stored_size(self) -> int:
        """The size with all the layers. It is known once `ends_at` has returned True."""
        if self._layout:
            return self._layout.end
        return self._decrypting.end if self._decrypting else self._stored_end or self.size or 0

    def protection(self, recipients_note: bytes) -> Protection:
        """How the archive is protected. For a stream or volumes, call `ends_at` first."""
        layout = self._layout or self._inner_layout
        found = Protection(recovery_percent=layout.percent if layout else 0)
        if volumes := self._raw.volumes:
            count = sum(end <= self.stored_size for end in volumes.ends)
            found = found._replace(volume_size=volumes.ends[0], volumes=count)
        if layer := self._decrypting:
            recipients = layer.recipients(recipients_note)
            return found._replace(
                encrypted=True, passphrase=layer.passphrase, recipients=recipients
            )
        return found

    def verify_recovery(self) -> None:
        """Checks all the recovery data, after `ends_at`. A stream's was checked on the way."""
        if self.size is None or not (self._layout or self._inner_layout):
            return
        from archiver.storage.recovery.passing import is_data_of

        if self._layout and not is_data_of(self._read_packets(self._layout.data_size), self._raw):
            raise self.damaged(_FOR_OTHER_BYTES)
        if self._inner_layout and not is_data_of(self._read_inner_packets(self.size), self._top):
            raise self.damaged(_FOR_OTHER_BYTES)

    def damaged(self, how: str, *, is_cut_short: bool = False) -> DamagedArchive:
        """Makes the error for any damage. A lone first volume is not damaged: that raises."""
        if is_cut_short and self._raw.is_lone_volume and not self._is_for_salvage:
            raise advice.lone_volume_error(self.name)
        return advice.damage_error(self._raw, how, is_cut_short, self._has_packets)

    @contextmanager
    def _explaining(self, how: str) -> Iterator[None]:
        """Adds the file's name and a hint to an error of a layer, which knows neither."""
        try:
            with advice.naming_newer_format(self.name):
                yield
        except DamagedArchive as error:
            if error.hint:
                raise
            is_cut_short = isinstance(error, CutShort)
            raise self.damaged(f"{how}: {error.message}", is_cut_short=is_cut_short) from None

    def _begins_with(self, start: bytes) -> bool:
        read = self._raw.peek if self._top is self._raw else self._top.read
        return read(0, len(start)) == start

    def _possible_ends(self) -> list[int]:
        return [self._layout.data_size] if self._layout else self._raw.possible_ends

    def _find_recovery(self) -> None:
        for end in self._possible_ends():
            # However the recovery data is cut, a marker is this near to the end.
            size = min(end, MAX_PACKET_SIZE + len(PACKET_MARKER))
            tail = self._raw.read(end - size, size)
            self._has_packets = PACKET_MARKER in tail
            if self._has_packets:
                from archiver.storage.recovery.passing import layout_that_ends_at

                if layout := layout_that_ends_at(end, tail[-PACKET_HEAD_SIZE:]):
                    self._layout, self.size = layout, layout.data_size
                    return

    def _read_packets(self, start: int) -> RecoveryLayout:
        from archiver.storage.recovery.passing import read_packets

        self._has_packets = True
        with self._explaining("is damaged in its recovery data"):
            self._layout = read_packets(self._raw, start, self._raw.may_go_on_after)
        return self._layout

    def _find_inner_recovery(self, size: int) -> None:
        with suppress(DamagedArchive):  # the reader will come to that chunk, and say so
            tail = self._top.read(max(size - PACKET_HEAD_SIZE, 0), PACKET_HEAD_SIZE)
            if tail.startswith(PACKET_MARKER):
                from archiver.storage.recovery.passing import layout_that_ends_at

                if layout := layout_that_ends_at(size, tail):
                    self._inner_layout, self.size = layout, layout.data_size

    def _read_inner_packets(self, start: int, already_read: bytes = b"") -> RecoveryLayout:
        from archiver.storage.recovery.passing import read_packets

        with self._explaining("is damaged in its recovery data"):
            return read_packets(self._top, start, already_read=already_read)

    def _mend(self, resources: ExitStack) -> None:
        from archiver.storage.recovery.mending import mend

        if mended := mend(self._raw):
            resources.callback(mended.close)
            self._top, self._layout, self.size = mended, mended.layout, mended.layout.data_size
            if not mended.was_intact:
                extent = "in part" if mended.lost_bytes else "as far as needed"
                how = f"is damaged, and its recovery data has mended it {extent}"
                self.damage = self.damaged(
                    how, is_cut_short=(self._raw.size or 0) < mended.layout.end
                )

    def _decrypt(self, keys: Keys) -> None:
        from archiver.storage.encryption import Decrypting
        from archiver.storage.recovery.passing import UpToRecovery, is_start_intact

        salvage = self._is_for_salvage
        if self.size is None:
            self._top = self._ciphertext = UpToRecovery(self._raw)
        try:
            layer = Decrypting(self._top, self.name, keys)
        except NoKey:
            has_damaged_end = self._has_packets and not (self._layout or self._raw.volumes)
            if has_damaged_end or (
                self._layout and not is_start_intact(self._layout, self._top, self._raw)
            ):
                raise DamagedArchive("its age header may be changed") from None
            raise
        if self.size is not None:
            # The recovery data itself may be in stale volumes, after the true end.
            ends = self._raw.possible_ends if self.has_volumes and not salvage else []
            if not layer.find_end(sorted({*ends, *self._possible_ends()}), tolerant=salvage):
                fault = CutShort("its last encrypted chunk is changed, or it is cut short")
                if not salvage:
                    raise fault
                how = f"is damaged: {fault.message}"
                self.damage = self.damage or self.damaged(how, is_cut_short=True)
            if self._layout and layer.end != self._layout.data_size:
                self._layout = None
        self._top = self._decrypting = layer
        self.size = layer.size
        if layer.size:
            self._find_inner_recovery(layer.size)
