"""What the user says about the files."""

from collections.abc import Mapping

import attrs

from stillwave.diagrams.traffic.data.choices import Selection


@attrs.frozen(kw_only=True)
class Options:
    """The arguments of `read_traffic`."""

    columns: Mapping[str, str]
    units: Mapping[str, str]
    interval: float | None
    spacing: float | None
    day_first: bool | None
    select: Selection
    vehicle_length: float | None = None
    reverse: bool | None = None
    transpose: bool = False
    check: bool = True
