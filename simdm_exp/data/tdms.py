"""The channels of National Instruments' TDMS files."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simdm_exp.data.catalogue import Choose, Entry, join, with_stacks
from simdm_exp.data.room import require_room
from simdm_exp.errors import missing_extra

log = logging.getLogger(__name__)


def read_tdms(file: Path, choose: Choose) -> Any:
    try:
        import nptdms
    except ImportError as error:
        raise missing_extra(f"Reading TDMS, such as {file},", "formats") from error
    # Given a path, the library would trust an index file beside it, which may be stale.
    with file.open("rb") as raw, nptdms.TdmsFile.open(raw) as content:
        if content.file_status.incomplete_final_segment:
            log.warning("%s is cut short. The values that it still has are read.", file)
        return choose([entry for group in content.groups() for entry in _entries(group, file)])


def _entries(group: Any, file: Path) -> list[Entry]:
    """Naming a group stacks its channels."""
    members = {}
    for channel in group.channels():
        if len(channel) and channel.dtype.kind in "biufc":
            name = join(group.name, channel.name, "/")
            members[name] = [Entry(name, (len(channel),), partial(_values, channel, file))]
    return with_stacks(group.name, members, listed=False)


def _values(channel: Any, file: Path) -> np.ndarray:
    require_room(2 * channel.dtype.itemsize * len(channel), file)
    return channel[:]
