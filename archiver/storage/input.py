"""Where an archive is read from: its stored bytes, through whichever layers they have.

    volumes -> recovery data -> encryption -> the archive

A layer's module is loaded only for an archive that has the layer.
"""

from __future__ import annotations

import os
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from archiver.base.names import quoted, shown
from archiver.base.protection import NO_KEYS, Keys, NoKey, Protection
from archiver.storage.raw import Layer, RawInput
from formats.container.records import MAGIC
from formats.errors import DamagedArchive, NeedsNewerHz
from formats.protection import AGE_START, MAX_PACKET_SIZE, PACKET_HEAD_SIZE, PACKET_MARKER

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.storage.encryption import Decrypting
    from archiver.storage.recovery.passing import UpToRecovery
    from archiver.storage.streams import Readable
    from formats.protection.recovery import Plan


class Input:
    """Offsets are those of the plain archive. A stream is read strictly in order."""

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
        self.identities = raw.volumes.identities if raw.volumes else {raw.identity}
        self.damage: DamagedArchive | None = None  # what `salvage` has kept from the reader
        self._is_for_salvage = salvage
        self._top: Layer = raw
        self._plan: Plan | None = None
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

    def read_into(self, offset: int, room: memoryview) -> int:
        """Any thread may call it. Reads less than fits only at the end of the input."""
        if self._top is self._raw:
            return self._raw.read_into(offset, room)
        done = 0
        while part := self.read(offset + done, min(len(room) - done, 1 << 18)):
            room[done : done + len(part)] = part
            done += len(part)
        return done

    @property
    def has_volumes(self) -> bool:
        """Then what stands at the end may be left from an earlier archive."""
        return self._raw.volumes is not None

    def ends_at(self, offset: int) -> bool:
        """Whether the archive may end there. Recovery data that follows on a stream is read."""
        raw = self._raw
        if self._top is not raw:
            with self._explaining("is damaged"):
                if self.read(offset, 1):
                    return False
            if self._ciphertext and self._ciphertext.end is not None:
                self._read_packets(self._ciphertext.end)
            return True
        if self._plan and offset == self._plan.data_size:
            return True
        following = raw.peek(offset, len(PACKET_MARKER))
        if following == PACKET_MARKER:
            if self._is_for_salvage:  # not one of the packets is of any use
                return False
            self._read_packets(offset)
            return True
        # A device does not end where the archive on it does, nor need the volumes.
        if not following or raw.is_block_device or (raw.volumes and offset in raw.volumes.ends):
            self._plan, self._stored_end = None, offset
            return True
        return False

    @property
    def stored_size(self) -> int:
        """With all the layers. Known once `ends_at` has agreed."""
        if self._plan:
            return self._plan.end
        return self._decrypting.end if self._decrypting else self._stored_end or self.size or 0

    def protection(self, recipients_note: bytes) -> Protection:
        """Of a stream, and of volumes, all is known only once `ends_at` has agreed."""
        found = Protection(recovery_percent=self._plan.percent if self._plan else 0)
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
        """After `ends_at`, for a test of everything. A stream's was verified on the way."""
        if self._plan and self.size is not None:
            from archiver.storage.recovery.passing import is_data_of

            if not is_data_of(self._read_packets(self._plan.data_size), self._raw):
                raise self.damaged("is damaged: its recovery data was made for other bytes")

    def damaged(self, how: str, *, is_cut_short: bool = False) -> DamagedArchive:
        """The error for any damage, with the best advice that takes no search."""
        message = f"{shown(self.name)} {how}"
        name = "-" if self.name == b"standard input" else quoted(self.name)
        volumes = self._raw.volumes
        if volumes and volumes.missing and (is_cut_short or volumes.has_gap):
            from archiver.storage.volumes.reading import missing_hint

            message += f"; {shown(volumes.missing)} is missing"
            return DamagedArchive(message, missing_hint(self.name))
        base, _, number = self.name.rpartition(b".")
        if not volumes and number.isdigit() and os.path.isfile(first := base + b".001"):
            return DamagedArchive(message, f"If it is one of several volumes, name {shown(first)}.")
        if self._has_packets:
            command = "hz repair - OUTPUT" if name == "-" else f"hz repair {name}"
            return DamagedArchive(message, f"It has recovery data: run `{command}`.")
        return DamagedArchive(
            message, f"Run `hz unpack --salvage {name}` to restore what is intact."
        )

    @contextmanager
    def _explaining(self, how: str) -> Iterator[None]:
        """The layers say what is wrong. This adds with which file, and what to do."""
        try:
            yield
        except DamagedArchive as error:
            if error.hint:
                raise
            is_cut_short = error.message.endswith("cut short")
            raise self.damaged(f"{how}: {error.message}", is_cut_short=is_cut_short) from None
        except NeedsNewerHz as error:
            message = f"{shown(self.name)} needs a newer hz: {error.message}"
            raise NeedsNewerHz(message, "Upgrade hz, and try again.") from None

    def _begins_with(self, start: bytes) -> bool:
        read = self._raw.peek if self._top is self._raw else self._top.read
        return read(0, len(start)) == start

    def _possible_ends(self) -> list[int]:
        if self._plan:
            return [self._plan.data_size]
        return self._raw.volumes.ends if self._raw.volumes else [self._raw.size or 0]

    def _find_recovery(self) -> None:
        for end in self._possible_ends():
            # However the recovery data is cut, a marker is this near to the end.
            size = min(end, MAX_PACKET_SIZE + len(PACKET_MARKER))
            tail = self._raw.read(end - size, size)
            self._has_packets = PACKET_MARKER in tail
            if self._has_packets:
                from archiver.storage.recovery.passing import plan_that_ends_at

                if plan := plan_that_ends_at(end, tail[-PACKET_HEAD_SIZE:]):
                    self._plan, self.size = plan, plan.data_size
                    return

    def _read_packets(self, start: int) -> Plan:
        from archiver.storage.recovery.passing import read_packets

        self._has_packets = True
        with self._explaining("is damaged in its recovery data"):
            self._plan = read_packets(self._raw, start)
        return self._plan

    def _mend(self, resources: ExitStack) -> None:
        from archiver.storage.recovery.mending import mend

        if mended := mend(self._raw):
            resources.callback(mended.close)
            self._top, self._plan, self.size = mended, mended.plan, mended.plan.data_size
            if not mended.was_intact:
                extent = "in part" if mended.lost_bytes else "as far as needed"
                how = f"is damaged, and its recovery data has mended it {extent}"
                self.damage = self.damaged(
                    how, is_cut_short=(self._raw.size or 0) < mended.plan.end
                )

    def _decrypt(self, keys: Keys) -> None:
        from archiver.storage.encryption import Decrypting
        from archiver.storage.recovery.passing import UpToRecovery, is_start_intact

        salvage = self._is_for_salvage
        if self.size is None:
            self._top = self._ciphertext = UpToRecovery(self._raw)
        try:
            layer = Decrypting(self._top, shown(self.name), keys)
        except NoKey:
            has_damaged_end = self._has_packets and not (self._plan or self._raw.volumes)
            if has_damaged_end or (
                self._plan and not is_start_intact(self._plan, self._top, self._raw)
            ):
                raise DamagedArchive("its age header may be changed") from None
            raise
        if self.size is not None:
            # The recovery data itself may be in stale volumes, after the true end.
            ends = self._raw.volumes.ends if self._raw.volumes and not salvage else []
            if not layer.find_end(sorted({*ends, *self._possible_ends()}), tolerant=salvage):
                fault = DamagedArchive("its last encrypted chunk is changed, or it is cut short")
                if not salvage:
                    raise fault
                how = f"is damaged: {fault.message}"
                self.damage = self.damage or self.damaged(how, is_cut_short=True)
            if self._plan and layer.end != self._plan.data_size:
                self._plan = None
        self._top = self._decrypting = layer
        self.size = layer.size
