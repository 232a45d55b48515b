"""Reading a million detector rows, beside pandas reading the same columns. It writes 0.5 GB of scratch files."""

import functools
import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np
from _measure import peak_megabytes, report
from _reading import append, compare, compare_first_calls, peak_of_reading

pandas = import_module("pandas")
MILLION = 10**6
ISO = "%Y-%m-%d %H:%M:%S"


def write(path: Path, stamp: str | None, stations: int, lanes: int = 1, millions: int = 1) -> None:
    """A reading every 30 s, from the first of a month. `stamp` is the dates' spelling; None writes seconds."""
    path.unlink(missing_ok=True)
    random = np.random.default_rng(0)
    for part in range(millions):
        beat, within = np.divmod(np.arange(MILLION) + part * MILLION, stations * lanes)
        station, lane = np.divmod(within, lanes)
        if stamp:
            moments = pandas.Timestamp("2024-03-01") + pandas.to_timedelta(30 * np.unique(beat), "s")
            when = {"time": moments.strftime(stamp).to_numpy()[beat - beat[0]]}
        else:
            when = {"time (s)": 30 * beat}
        where = {"position (km)": 0.5 * station, **({"lane": lane + 1} if lanes > 1 else {})}
        what = {"count": random.poisson(9, MILLION), "speed (km/h)": random.normal(100, 6, MILLION).round(1)}
        append(path, pandas.DataFrame(when | where | what))


CASES = {
    "seconds, 50 stations": (None, 50, 1),
    "ISO stamps, 50 stations": (ISO, 50, 1),
    "ISO stamps, 25 stations of 4 lanes": (ISO, 25, 4),
    "day-first stamps, 25 stations": ("%d/%m/%Y %H:%M:%S", 25, 1),
    "ISO stamps, one station": (ISO, 1, 1),
    "month-first stamps, one station": ("%m/%d/%Y %H:%M:%S", 1, 1),
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "readings.csv")
        for name, (stamp, stations, lanes) in CASES.items():
            write(path, stamp, stations, lanes)
            as_dates = {"parse_dates": ["time"], "date_format": stamp} if stamp else {}
            compare(f"{name}, over pandas", path, functools.partial(pandas.read_csv, path, **as_dates), at_most=1.3)
            if stamp:
                compare("  if pandas leaves the stamps as text", path, functools.partial(pandas.read_csv, path))
            else:
                compare_first_calls(path)
        write(path, ISO, stations=25, lanes=4, millions=10)
        memory = peak_of_reading(path)
        report("ten million rows by lane: peak memory (MB)", memory)
        alone = peak_megabytes(f"import pandas; pandas.read_csv({str(path)!r})")
        report("  over that of pandas", memory / alone, at_most=1)
