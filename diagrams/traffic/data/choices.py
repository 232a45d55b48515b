"""Where the data holds several directions, sites, days or runs, the user chooses one."""

import collections
import re
import shlex
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import PurePath

from stillwave.diagrams.traffic.data.spelling import cells
from stillwave.diagrams.traffic.data.spelling.cells import key
from stillwave.diagrams.traffic.data.spelling.directions import compass
from stillwave.solvers.checks import InputError

_MOST_LISTED = 12
_MOST_REMEMBERED = 10_000
_ALL_BUT = "not "


class Selection(Mapping[str, object]):
    """The user's `select`. It remembers what the files offered and what was taken, for `settle` to judge."""

    def __init__(self, select: Mapping[str, object]) -> None:
        if not isinstance(select, Mapping):
            raise InputError(f'select must be a mapping, such as {{"direction": "N"}}; got {select!r}.')
        self._titles = {key(str(title)): str(title) for title in select}
        self._wishes = {key(str(title)): wish for title, wish in select.items()}
        self._used: set[str] = set()
        self._never_mixed: set[str] = set()
        self.offered: dict[str, set[str]] = collections.defaultdict(set)
        self.taken: dict[str, set[str]] = collections.defaultdict(set)

    def __getitem__(self, kind: str) -> object:
        self._used.add(key(kind))
        return self._wishes[key(kind)]

    def __contains__(self, kind: object) -> bool:
        return key(str(kind)) in self._wishes

    def __iter__(self) -> Iterator[str]:
        return iter(self._wishes)

    def __len__(self) -> int:
        return len(self._wishes)

    def allows(self, kind: str, label: str) -> bool:
        """Whether the user's wish lets rows with this label in. It does if there is no wish."""
        if kind not in self:
            return True
        if label and len(self.offered[kind]) < _MOST_REMEMBERED:
            self.offered[kind].add(label)
        is_allowed = _fulfils(label, self[kind])
        if label and is_allowed:
            self.taken[kind].add(label)
        return is_allowed

    def allows_file(self, path: str) -> bool:
        """A file goes by its path, its name or its stem."""
        if "file" not in self:
            return True
        wish = str(self["file"])
        spelling = next((name for name in (path, PurePath(path).name) if name in wish), PurePath(path).stem)
        return self.allows("file", spelling)

    def never_mix(self, kind: str, labels: Iterable[str]) -> None:
        """Rows with these labels were read. Two of them are one too many, unless the user asked for both."""
        self._never_mixed.add(kind)
        for label in filter(None, labels):
            self.offered[kind].add(label)
            self.taken[kind].add(label)

    def settle(self) -> None:
        """Refuses a wish that nothing met, and a choice that is still open."""
        for kind in self._wishes:
            if self.offered[kind] and not self.taken[kind]:
                raise _not_on_offer(self._titles[kind], in_order(self.offered[kind]), self[kind])
        for kind in sorted(self._never_mixed):
            if len(self.taken[kind]) > 1 and kind not in self:
                raise InputError(f"The data holds more than one {kind}: {offer(kind, in_order(self.taken[kind]))}")

    def refuse_unused(self) -> None:
        for kind, title in self._titles.items():
            if kind not in self._used:
                raise InputError(f"The data has no {title!r} to select by. Name one of its columns, or leave it out.")

    def notes(self) -> list[str]:
        return [
            f"Only {title} {listed(in_order(self.taken[kind]))} was read."
            for kind, title in self._titles.items()
            if self.taken[kind]
        ]


def chosen(kind: str, offered: Sequence[str], select: Mapping[str, object]) -> str:
    """The one of `offered` that `select` names for this `kind`, such as "direction". A lone one needs no choice."""
    if kind not in select:
        if len(offered) == 1:
            return offered[0]
        raise InputError(f"The data holds more than one {kind}: {offer(kind, offered)}")
    names = [name for name in offered if _fulfils(name, select[kind])]
    if not names:
        raise _not_on_offer(kind, offered, select[kind])
    return chosen(kind, names, {})


def offer(kind: str, offered: Sequence[str]) -> str:
    """The end of a message: what there is to choose from, and how."""
    flag = shlex.quote(f"{kind}={offered[0]}")
    return f'{listed(offered)}. Choose one, as in select={{"{kind}": "{offered[0]}"}} or --select {flag}.'


def listed(names: Sequence[str], most: int = _MOST_LISTED) -> str:
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")


def in_order(labels: Collection[str]) -> list[str]:
    """With 2 before 10."""
    return sorted(labels, key=lambda label: re.sub(r"\d+", lambda digits: digits[0].zfill(20), label))


def _not_on_offer(kind: str, offered: Sequence[str], wish: object) -> InputError:
    return InputError(f"The data has no {kind} {wish!r}, only {listed(offered)}.")


def _fulfils(label: str, wish: object) -> bool:
    """A wish is a label, a list of them, "1,2" or "not 3"."""
    if isinstance(wish, Collection) and not isinstance(wish, str):
        return any(_fulfils(label, each) for each in wish)
    text = str(wish)
    if _plain(text) == _plain(label):
        return True
    if text.startswith(_ALL_BUT):
        return not _fulfils(label, text.removeprefix(_ALL_BUT))
    return _plain(label) in (_plain(part) for part in text.split(","))


def _plain(label: str) -> str:
    """So that "South" is S, and 02 is 2."""
    return re.sub(r"^0+(?=\d+$)", "", compass(cells.label(label)))
