"""An XML file as a stream of its elements. No tree is built, so memory stays small whatever the file holds."""

import codecs
from collections.abc import Iterator
from typing import NamedTuple
from xml.parsers import expat

from stillwave.diagrams.files import PathLike, unicode_encoding
from stillwave.diagrams.traffic.data.files.chunks import LONGEST_LINE, unpacked
from stillwave.solvers.checks import InputError

_PIECE = 1_000_000  # bytes
_DEEPEST = 100
_MOST_NAMES = 10_000  # of tags and attributes, which the parser remembers


class Element(NamedTuple):
    tag: str
    attributes: dict[str, str]


def is_xml(start: bytes) -> bool:
    return start.decode(unicode_encoding(start), errors="ignore").lstrip().startswith("<")


def root_tag(path: PathLike) -> str:
    return next((element.tag for batch in batches(path) for element in batch), "")


def elements(path: PathLike) -> Iterator[Element]:
    for batch in batches(path):
        yield from batch


def batches(path: PathLike) -> Iterator[list[Element]]:
    """The elements in the order in which they open, a megabyte of the file at a time."""
    parser = _Parser()
    since_last = 0  # bytes
    for piece in _pieces(path):
        batch = parser.feed(piece)
        since_last = 0 if batch else since_last + len(piece)
        if since_last > LONGEST_LINE:
            raise InputError(
                f"The XML runs for over {LONGEST_LINE / 1e6:g} MB without an element, the limit. Is it the right file?"
            )
        yield batch


def _pieces(path: PathLike) -> Iterator[bytes | str]:
    """Text, if the file starts with a mark of Unicode: editors add one, and leave the declared encoding as it was."""
    with unpacked(path) as file:
        piece = file.read(_PIECE)
        encoding = unicode_encoding(piece)
        decoder = None if encoding == "utf-8" else codecs.getincrementaldecoder(encoding)(errors="replace")
        yield (decoder.decode(piece) if decoder else piece).lstrip()
        while piece:
            piece = file.read(_PIECE)
            yield decoder.decode(piece) if decoder else piece


class _Parser:
    def __init__(self) -> None:
        self._batch: list[Element] = []
        self._depth = 0
        self._names: dict[str, str] = {}
        self._expat = expat.ParserCreate(intern=self._names)
        self._expat.StartElementHandler = self._open
        self._expat.EndElementHandler = self._close
        self._expat.EntityDeclHandler = self._refuse_definition
        self._expat.AttlistDeclHandler = self._refuse_definition

    def feed(self, piece: bytes | str) -> list[Element]:
        """The elements that open in this piece. An empty one ends the file."""
        self._batch = []
        try:
            self._expat.Parse(piece, not piece)
        except InputError:
            raise
        except (expat.ExpatError, LookupError, ValueError) as error:
            raise InputError(f"The XML is cut off or damaged ({error}). Was SUMO still running?") from None
        if self._depth > _DEEPEST or len(self._names) > _MOST_NAMES:
            raise InputError("The XML is nested more deeply, or has more kinds of elements, than any that is read.")
        return self._batch

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        self._batch.append(Element(tag, attributes))

    def _close(self, tag: str) -> None:
        self._depth -= 1

    def _refuse_definition(self, *details: object) -> None:
        raise InputError("The XML defines entities or defaults, which can swell without bound. Remove its DOCTYPE.")
