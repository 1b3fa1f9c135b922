"""Corrects a stored record's calibration. Its raw samples do not change."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from daq.channel import Channel
from daq.errors import SourceError
from daq.store.durable import cannot_write, sync_folder
from daq.store.history import append_entry
from daq.store.lock import WriterLock
from daq.store.manifest import publish, read_manifest, storable


def correct_calibration(store: str | Path, channels: Sequence[Channel]) -> None:
    """Replace the record's channels of these names. The history keeps what they were before."""
    store = Path(store)
    read_manifest(store)  # so that nothing is created in what is not a record
    try:
        with WriterLock(store):
            manifest, _ = read_manifest(store)
            old = {channel.name: channel for channel in manifest.channels}
            new = {channel.name: storable(channel) for channel in channels}
            for name, channel in new.items():
                if name not in old:
                    raise SourceError(
                        f'{store} has no channel "{name}". Its channels are {", ".join(old)}.'
                    )
                _check(channel)
            changed = [name for name in new if new[name] != old[name]]
            if not changed:
                return
            before, after = ([asdict(side[name]) for name in changed] for side in (old, new))
            append_entry(store, "calibration", {"before": before, "after": after})
            corrected = tuple(new.get(channel.name, channel) for channel in manifest.channels)
            publish(store, replace(manifest, channels=corrected))
            sync_folder(store)
    except OSError as error:
        raise cannot_write(store, error) from None


def _check(channel: Channel) -> None:
    scale, offset = channel.calibration
    if scale == 0 or not math.isfinite(scale + offset):
        raise SourceError(f'Channel "{channel.name}" needs a finite gain other than zero.')
