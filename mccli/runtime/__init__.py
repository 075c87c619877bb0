"""What every layer may use: atomic files and folders, locks, threads, events and checked flags."""

from typing import TYPE_CHECKING

from mccli.faces import lazily

if TYPE_CHECKING:
    from mccli.runtime.arrays import Array, Floats, Indices, Offsets
    from mccli.runtime.events import Event
    from mccli.runtime.files import (
        PathLike,
        atomic_file,
        beside,
        check_creatable,
        check_not_input,
        check_writable,
        naming_failures,
        probe_folder,
        resolved,
    )
    from mccli.runtime.flags import COUNT, MAX_RANK, SEED, Flag, flag_name
    from mccli.runtime.folders import atomic_folder, check_folder, recover
    from mccli.runtime.installing import install_command
    from mccli.runtime.json_values import digest, plain
    from mccli.runtime.limits import available_bytes, cpu_quota
    from mccli.runtime.locks import locked
    from mccli.runtime.threads import in_order, together
    from mccli.runtime.wording import listed, plain_name, shown
else:
    __getattr__ = lazily(__name__)
