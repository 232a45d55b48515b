"""Writes the reference from the three `__all__` lists: an index, and a page for each subject and for each name."""

import inspect
from pathlib import Path
from typing import Any, NamedTuple

from docs.site.pages import add_contents, append
from stillwave import blocks, diagrams, solvers
from stillwave.blocks.block import Place, Source, Surroundings
from stillwave.blocks.ports import Port
from stillwave.blocks.trial import Trial
from stillwave.solvers.hyperbolic.kernels import ControllerKernels, ObserverKernels
from stillwave.solvers.traffic.riemann import RiemannForm

# Users are handed these, and do not import them.
RECEIVED = (ControllerKernels, ObserverKernels, RiemannForm, Port, Surroundings, Place, Source, Trial)

# A name belongs to the longest of these that its module starts with.
SUBJECTS = {
    "Diagrams and runs": ["diagrams"],
    "Results and sweeps": ["diagrams.results", "diagrams.sweeps"],
    "Sources": ["blocks.standard.sources"],
    "Algebra and routing": ["blocks.standard.algebra", "blocks.standard.routing"],
    "Dynamics": ["blocks.standard"],
    "Limits and relays": ["blocks.standard.discontinuities"],
    "Writing a block": ["blocks"],
    "Roads and waves": ["solvers.traffic"],
    "Traffic plants": ["blocks.traffic.linear_plant", "blocks.traffic.nonlinear_plant", "blocks.sumo"],
    "Sensors and observers": [
        "blocks.traffic.sensors",
        "blocks.traffic.observers",
        "blocks.traffic.kalman",
        "blocks.sumo.probes",
    ],
    "Controllers and the meter": ["blocks.traffic"],
    "Acting on speeds": [
        "blocks.traffic.connected",
        "blocks.traffic.gantries",
        "blocks.traffic.harmonise",
        "blocks.traffic.planner",
        "blocks.traffic.fixed_speeds",
        "blocks.traffic.follower_stopper",
    ],
    "Scenarios and studies": ["diagrams.traffic"],
    "Traffic data": [
        "solvers.traffic.records",
        "blocks.traffic.replay",
        "diagrams.traffic.data",
        "diagrams.traffic.studies.calibration",
        "diagrams.traffic.studies.reconstruction",
    ],
    "Hyperbolic systems": ["solvers", "blocks.hyperbolic"],
    "Errors and warnings": ["solvers.checks", "diagrams.errors"],
}

# Lists of names would match nearly every search.
UNSEARCHED = "---\nnosearch: true\n---\n\n"


class Entry(NamedTuple):
    module: str
    name: str
    value: Any

    @property
    def path(self) -> str:
        return f"{self.module}.{self.name}"

    @property
    def kind(self) -> str:
        if not inspect.isclass(self.value):
            return "function"
        return "exception" if issubclass(self.value, Exception) else "class"

    @property
    def page(self) -> str:
        """The kind keeps `Sweep` and `sweep` apart where file names ignore case."""
        return f"{self.kind}/{self.path}"

    @property
    def subject(self) -> str:
        subjects = {f"stillwave.{start}": subject for subject, starts in SUBJECTS.items() for start in starts}
        fitting = [start for start in subjects if self.value.__module__.startswith(start)]
        return subjects[max(fitting, key=len)]


def entries() -> list[Entry]:
    found = [Entry(kind.__module__, kind.__name__, kind) for kind in RECEIVED]
    for package in (solvers, blocks, diagrams):
        found += [Entry(package.__name__, name, getattr(package, name)) for name in package.__all__]
    return sorted(found, key=lambda entry: (entry.value in RECEIVED, entry.name.lower()))


def write(docs: Path) -> None:
    """Add the index to reference.md in `docs`, and write the other pages beside it."""
    index = docs / "reference.md"
    folder = docs / "reference"
    index.write_text(UNSEARCHED + index.read_text("utf-8"), "utf-8")
    subject_pages = []
    for subject in SUBJECTS:
        listed = [entry for entry in entries() if entry.subject == subject]
        page = folder / f"{subject.lower().replace(' ', '-')}.md"
        subject_pages.append(f"reference/{page.stem}")
        append(index, f"## {subject}\n\n{_summary(listed)}")
        append(page, f"{UNSEARCHED}# {subject}\n\n{_summary(listed)}")
        add_contents(page, [entry.page for entry in listed])
        for entry in listed:
            append(folder / f"{entry.page}.rst", _page(entry))
    add_contents(index, subject_pages)


def _summary(listed: list[Entry]) -> str:
    rows = [f"   ~{entry.path}" for entry in listed]
    return "\n".join(["```{eval-rst}", ".. autosummary::", "   :signatures: none", "", *rows, "```"])


def _page(entry: Entry) -> str:
    lines = [entry.name, "=" * len(entry.name), ""]
    if entry.value in RECEIVED:
        lines += ["You receive objects of this class, and need not import it."]
    else:
        lines += [".. code-block:: python", "", f"   from {entry.module} import {entry.name}"]
    lines += ["", f".. currentmodule:: {entry.module}", "", f".. auto{entry.kind}:: {entry.name}"]
    if entry.kind == "exception":
        lines += ["   :show-inheritance:"]
    if entry.kind == "class" and _members(entry.value):
        lines += [f"   :members: {', '.join(_members(entry.value))}", "   :undoc-members:"]
    return "\n".join(lines)


def _members(kind: type) -> list[str]:
    """The methods and properties to show. Ports and fields are described in the class's own docstring."""
    is_a_block = issubclass(kind, blocks.Block) and kind is not blocks.Block
    common = dir(blocks.Block) if is_a_block else []
    shown = []
    for parent in kind.__mro__:
        if parent.__module__.startswith("stillwave."):
            shown += [name for name, member in vars(parent).items() if name not in common and _is_shown(name, member)]
    return sorted(set(shown))


def _is_shown(name: str, member: object) -> bool:
    is_public = not name.startswith("_") or name in ("__call__", "__getitem__")
    is_code = inspect.isfunction(member) or isinstance(member, property | classmethod | staticmethod)
    is_setting = member is None  # for a subclass to set, such as `Block.caption`
    return is_public and (is_code or is_setting)
