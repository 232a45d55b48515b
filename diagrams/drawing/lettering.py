"""The text of a picture: its fonts, its width, and where its lines break."""

import contextlib
import enum
import functools
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.textpath import text_to_path

from stillwave.diagrams.drawing.geometry import Box, Point
from stillwave.diagrams.drawing.notation import lines_of

FONT_SIZE = 9.0
LINE_HEIGHT = 11.5
_FAMILY = "DejaVu Sans"  # comes with matplotlib
_MOST_LINES = 8
_SLACK = 1.06  # on a screen, letters are fitted to pixels and come out wider

# A word ends after a space or an underscore, or before the capital of the next one in a class name.
_WORD_END = re.compile(r"(?<=[ _])|(?<=[a-z])(?=[A-Z])")


class Voice(enum.Enum):
    """What a label tells, which sets its colour."""

    PLAIN = enum.auto()
    PORT = enum.auto()
    VALUE = enum.auto()
    TIMING = enum.auto()


class Label(NamedTuple):
    """One line of text."""

    text: str
    centre: Point
    voice: Voice = Voice.PLAIN

    @property
    def box(self) -> Box:
        return Box.centred(width(self.text), LINE_HEIGHT).moved(self.centre)

    def moved(self, by: Point) -> "Label":
        return self._replace(centre=self.centre.moved(by))

    def mirrored(self) -> "Label":
        return self._replace(centre=self.centre.mirrored())


def stacked(lines: list[str], top: float, voice: Voice = Voice.PLAIN) -> list[Label]:
    """Lines one under another, centred on x = 0."""
    return [Label(line, Point(0, top + (index + 0.5) * LINE_HEIGHT), voice) for index, line in enumerate(lines)]


def wrapped(text: str, length: int = 20) -> list[str]:
    """Lines of at most `length` characters. A very long text loses its middle, since names often differ at the end."""
    lines = [piece for line in lines_of(text) for piece in _broken(line, length)]
    if len(lines) > _MOST_LINES:
        return [*lines[: _MOST_LINES - 2], "…", lines[-1]]
    return lines


def on_one_line(text: str, length: int = 30) -> str:
    """For a place with room for no second line. A long text loses its middle."""
    line = " ".join(lines_of(text))
    if len(line) <= length:
        return line
    return f"{line[: length // 2]}…{line[-length // 2 :]}"


def _broken(line: str, length: int) -> list[str]:
    pieces = [""]
    for word in _WORD_END.split(line):
        for start in range(0, len(word), length):
            part = word[start : start + length]
            if len(pieces[-1] + part.rstrip()) > length:
                pieces.append("")
            pieces[-1] += part
    return [piece.strip() for piece in pieces if piece.strip()]


@functools.lru_cache(maxsize=4096)
def width(text: str) -> float:
    with any_glyphs():
        measured, _, _ = text_to_path.get_text_width_height_descent(text, font_for(text), ismath=False)
    return _SLACK * float(measured)


def widest(lines: Iterable[str]) -> float:
    return max(map(width, lines), default=0.0)


def font_for(text: str, size: float = FONT_SIZE) -> FontProperties:
    """The usual font, backed by installed ones for the characters that it lacks. No style sheet changes it."""
    families = dict.fromkeys([_FAMILY, *map(_family_with, text), "sans-serif"])
    return _font(list(families), size)


def _font(families: list[str], size: float = FONT_SIZE) -> FontProperties:
    return FontProperties(family=families, style="normal", weight="normal", stretch="normal", size=size)


@functools.lru_cache(maxsize=4096)
def _family_with(character: str) -> str:
    regular = {font.name for font in fontManager.ttflist if font.style == "normal" and font.weight == 400}
    # Matplotlib's last resort has a placeholder for everything, and its fonts for formulas have their own codes.
    others = sorted(name for name in regular if not name.startswith(("Last Resort", "cm", "STIXNonUni")))
    return next((family for family in (_FAMILY, *others) if ord(character) in _characters(family)), _FAMILY)


@functools.cache
def _characters(family: str) -> frozenset[int]:
    try:
        return frozenset(get_font(findfont(_font([family]))).get_charmap())
    except (OSError, RuntimeError):  # a font that cannot be scaled, or whose file is gone
        return frozenset()


@contextlib.contextmanager
def any_glyphs() -> Iterator[None]:
    """Silences the warning of characters that no installed font has, for work in which none is painted."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield
