"""The format that a scenario needs. An earlier release then opens what it can, and else asks for an upgrade."""

from collections.abc import Iterator, Mapping
from typing import Any

from stillwave.diagrams.traffic.scenarios.kinds import LAW
from stillwave.diagrams.traffic.scenarios.source import Tables

# What format 2 added, beside a class's law and its keys:
_SECTIONS = {"caveats", "advice", "speed_limit"}
_KEYS = {"inflow": "ramp_flows", "plant": "probe_share"}
_KINDS = {"sensor": "probes", "controller": "planner"}


def needed_format(tables: Tables) -> int:
    """Of tables that have been checked."""
    has_new_section = bool(_SECTIONS & tables.keys())
    has_new_key = any(key in tables.get(table, {}) for table, key in _KEYS.items())
    has_new_kind = any(tables.get(table, {}).get("kind") == kind for table, kind in _KINDS.items())
    has_law = any(LAW in keys or "wave_speed" in keys for keys in _class_tables(tables))
    return 2 if has_new_section or has_new_key or has_new_kind or has_law else 1


def stamped(tables: Tables) -> Tables:
    """With `format` raised to what they need, as when an override gives a law to a file of format 1."""
    needed = needed_format(tables)
    if needed <= tables.get("format", 1):
        return tables
    return {"format": needed} | {name: table for name, table in tables.items() if name != "format"}


def _class_tables(tables: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    """The true road's, and those of every model."""
    for name, table in tables.items():
        if not isinstance(table, Mapping):
            continue
        if name == "classes":
            yield from (keys for keys in table.values() if isinstance(keys, Mapping))
        else:
            yield from _class_tables(table)
