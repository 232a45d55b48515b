"""The roles that a column can have, and how a format's habits are described.

Column names are written as keys here: without case, spaces or punctuation.
"""

from collections.abc import Mapping
from typing import NamedTuple

import attrs


class Role(NamedTuple):
    """`unit` is the SI unit, if there is one. `names` are those that such a column goes by, between spaces.

    A column with one of the `other_names` gets the role only if none has one of the `names`.
    """

    unit: str
    names: str
    other_names: str = ""


ROLES = {
    "vehicle": Role(
        "",
        "vehicle vehicleid vehid id trackid",
        "vehno vehnr vehicleno vehiclenr vehiclenumber vehiclename vid carid tripid trip probeid objectid objid "
        "agentid trajectoryid trajid veh car object agent",
    ),
    "date": Role("", "date", "day localdate reportdate startdate"),
    "time": Role(
        "s",
        "time t timestamp datetime",
        "timeofday localtime starttime start begin intervalstart timeperiodending "
        "tstamp measurementtstamp measurementstart unixtime epoch clock hhmm hour",
    ),
    "year": Role("", "year"),
    "month": Role("", "month"),
    "minute": Role("", "minute"),
    "end": Role("s", "end endtime intervalend"),
    "duration": Role("s", "duration period interval intervallength"),
    "position": Role(
        "m",
        "position x pos",
        "distance postmile postmileabs abspostmile abspm milepost milemarker mile mp km kmpost chainage "
        "xpos posx positionx xposition xcenter centerx xcoord coordx worldx globalx utmx easting",
    ),
    "sideways": Role("m", "sideways y ypos posy positiony northing"),
    "odometer": Role("m", "odometer"),
    "longitude": Role("", "longitude lon lng long"),
    "latitude": Role("", "latitude lat"),
    "link": Role("", "link linkid edge edgeid"),
    "class": Role("", "class type vehicleclass vehicletype"),
    "speed": Role("m/s", "speed velocity v", "avgspeed averagespeed meanspeed spd mph avgmph kph kmh"),
    "flow": Role("veh/s", "flow q", "vph intensity"),
    "count": Role("", "count volume vehicles", "counts vol"),
    "density": Role("veh/m", "density rho k"),
    "occupancy": Role("", "occupancy", "occ"),
    "observed": Role("", "observed"),
    "length": Role("m", "length vehiclelength"),
    "width": Role("m", "width vehiclewidth"),
    "lanes": Role("", "lanes lanepoints", "nlanes numlanes nooflanes numberoflanes lanecount totallanes"),
    "lane": Role("", "lane laneid lanenumber laneno", "lanenum lanenr laneindex laneidx lanename ln"),
    "station": Role("", "station stationid detector detectorid sensor", "sensorid detid vds vdsid loop loopid"),
    "site": Role("", "site siteid", "sitename location"),
    "direction": Role(
        "", "direction dir", "directionoftravel traveldirection traveldir drivingdirection bound carriageway"
    ),
    "road": Role("", "road route freeway fwy highway corridor", "roadname motorway roadway interstate"),
    "facility": Role("", "facility lanetype stationtype"),
    "run": Role("", "run runid", "runno runnumber simrun replication seed scenario"),
}
# German, Dutch, French, Spanish, Portuguese and Italian. These too yield to a role's main names.
_ABROAD = {
    "vehicle": "fahrzeug fahrzeugid voertuig vehicule vehiculo veicolo",
    "date": "datum fecha",
    "time": "zeit uhrzeit zeitstempel tijd heure horodate temps hora tiempo ora",
    "position": "kilometer positie posicion posicao posizione",
    "class": "klasse fahrzeugklasse fahrzeugart voertuigklasse classe clase",
    "speed": "geschwindigkeit snelheid vitesse velocidad velocidade velocita",
    "flow": "verkehrsstarke verkehrsstaerke intensiteit debit intensidad flujo fluxo flusso",
    "count": "anzahl aantal comptage conteo",
    "density": "dichte dichtheid densite densidad densidade densita",
    "occupancy": "belegung bezetting occupation ocupacion ocupacao occupazione",
    "lane": "spur fahrspur fahrstreifen rijstrook voie carril faixa corsia",
    "station": "zahlstelle zaehlstelle messstelle messquerschnitt meetpunt capteur estacion stazione",
    "direction": "richtung fahrtrichtung richting rijrichting sens sentido direzione",
    "road": "autobahn strasse snelweg autoroute carretera autostrada",
}
ROLE_OF_NAME = {
    name: role
    for role, about in ROLES.items()
    for name in f"{about.names} {about.other_names} {_ABROAD.get(role, '')}".split()
}
LANE_WORDS = f"lane ln {_ABROAD['lane']}".split()
# What the whole road or all classes are called, in place of one.
_TOTALS = (
    "all total totals tot sum alllanes allvehicles allclasses any anyvehicle overall combined both aggregate "
    "alle gesamt summe kfz totaal tous toutes todos totale"
)
TOTALS = frozenset(_TOTALS.split())
MEASURED = ("count", "flow", "density", "speed", "occupancy")
OF_VEHICLES = ("vehicle", "sideways", "odometer", "longitude", "latitude", "link", "length", "width")

# What a name implies, where the heading has no unit.
UNIT_OF_NAME = {
    **dict.fromkeys(("postmile", "postmileabs", "abspostmile", "abspm", "milepost", "milemarker"), "mile"),
    **dict.fromkeys(("mile", "mp"), "mile"),
    "km": "km",
    "kmpost": "km",
    "kilometer": "km",
    "hhmm": "hhmm",
    "hour": "h",
    "unixtime": "s",
    "vph": "veh/h",
    "mph": "mph",
    "avgmph": "mph",
    "kph": "km/h",
    "kmh": "km/h",
}


class Meaning(NamedTuple):
    role: str
    unit: str = ""


@attrs.frozen(eq=False)
class Format:
    """What a kind of file leaves unsaid.

    mark: the column that gives the format away. columns: of two with one role, the earlier here wins.
    class_names: for the codes in the class column. day_first: the usual order in its dates.
    note: tells the user what was assumed. harmless: columns that are not read, and change nothing.
    """

    name: str
    mark: str | None = None
    columns: Mapping[str, Meaning] = attrs.Factory(dict)
    class_names: Mapping[str, str] = attrs.Factory(dict)
    day_first: bool | None = None
    note: str = ""
    harmless: tuple[str, ...] = ()


PLAIN = Format("table")
