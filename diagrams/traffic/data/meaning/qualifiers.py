"""The words that stand beside a quantity in a heading. Each pattern is for lower-case words between spaces."""

import re

from stillwave.diagrams.traffic.data.meaning.roles import LANE_WORDS
from stillwave.diagrams.traffic.data.spelling.directions import WAYS

NUMBER_WORDS = {
    word: str(number)
    for words in ("one two three four five six", "first second third fourth fifth sixth")
    for number, word in enumerate(words.split(), start=1)
}
_NUMBER = "|".join(NUMBER_WORDS)
_LANE = "|".join(LANE_WORDS)
_SIDES = "left|right|middle|centre|center|inner|outer|nearside|offside|links|rechts|mitte|gauche|droite"
_LANE_NAMES = (
    f"{_SIDES}|{_NUMBER}|inside|outside|fast|slow|hov|shoulder|kerb|curb|median|passing|overtaking|driving"
    "|linke[rs]?|rechte[rs]?|lente|rapide"
)
_POINTS_ABROAD = "nord|noord|norte|sud|sued|zuid|sur|ost|oost|este|ouest|oeste|ovest"
_ALONE = r"(?:^({0}) \|$|^\| ({0})$)"  # the only word beside the quantity, whose place the bar marks

# By kind, the words that name a part of the data. The first group that matches is its label.
PARTS = {
    "lane": re.compile(
        rf"\b(?:{_LANE}|l|fs) (?:no |nr )?0*(\d+)\b"
        rf"|\b(?:{_LANE}) ([a-h]|{_LANE_NAMES})\b|\b({_LANE_NAMES}) (?:{_LANE})\b"
        rf"|\b(\d) (?:st|nd|rd|th) lane\b|\b(nearside|offside)\b|{_ALONE.format(_SIDES)}"
    ),
    "direction": re.compile(
        rf"\b(?:(?:dir\w*|\w*richtung|richting|sens|sentido|carriageway) (\w+)"
        rf"|((?:north|south|east|west) ?(?:bound)?|[nsew] ?b|{_POINTS_ABROAD}|(?:anti |counter )clockwise"
        rf"|{'|'.join(WAYS)}))\b|{_ALONE.format('in|out|forward|backward|reverse')}"
    ),
    "station": re.compile(
        r"\b(?:station|site|detector|det|sensor|loop|[sd](?= \d)) (\d+|[a-z])\b|\b((?:up|down)stream)\b"
    ),
    "run": re.compile(r"\b(?:run|seed) (\d+)\b"),
    "day": re.compile(r"\bday (\d+)\b|\b((?:mon|tues|wednes|thurs|fri|satur|sun|week)day|weekend)\b"),
    "version": re.compile(
        r"\b(raw|clean(?:ed)?|smoothed|filtered|corrected|imputed|measured|obs|observed(?= \|)|true"
        r"|sim|simulated|estimated|model(?:l?ed)?|before|after)\b"
    ),
}
COMPASS_LETTER = re.compile(r"\b([nsew])\b(?! vehicles)")
SAYS_NOTHING = re.compile(
    r"\b(?:total|all(?: lanes)?|sum|agg|aggregated?|avg|ave|average|mean|space|harmonic|overall|traffic|mainline"
    r"|veh|vehicles?|rate|hourly|number of|num|n|value|pct|percent|current|actual"
    r"|mittlere|mittel|durchschnitt\w*|gem|gemiddelde|moy|moyen(?:ne)?|taux d|medi[ao]|promedio)\b"
)
NO_CLASS = re.compile(
    r"\b(?:max\w*|min|minimum|median|std\w*|sd|var\w*|percentile|\d+ th|p \d+|free|ff|limit|posted|reference|ref"
    r"|historical|predicted|desired|wind|wave|ramp|onramp|offramp|daily|peak|sample|error|lane|jam|critical"
    r"|.+ time|time .+|cum|cumulative|accumulated|running)\b"
)
VEHICLE_KINDS = re.compile(
    r"\b(?:cars?|trucks?|lorr(?:y|ies)|bus(?:es)?|vans?|[hl]gvs?|heavy|light|motorcycles?|[pl]kw)\b"
)
