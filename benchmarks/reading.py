"""Reading and binning NGSIM-like trajectories, beside pandas reading the same columns. It needs 1.3 GB of disk."""

import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np
from _measure import report
from _reading import append, compare, compare_first_calls, peak_of_reading

pandas = import_module("pandas")
HEADER = (
    "Vehicle_ID,Frame_ID,Total_Frames,Global_Time,Local_X,Local_Y,Global_X,Global_Y,v_Length,v_Width,v_Class,"
    "v_Vel,v_Acc,Lane_ID,Preceding,Following,Space_Headway,Time_Headway"
)
USED = ["Vehicle_ID", "Total_Frames", "Global_Time", "Local_Y", "v_Length", "v_Width", "v_Class"]


def write(path: Path, millions: int) -> None:
    """Vehicles of 500 frames each, in the order of time, so that the reader has to sort them."""
    random = np.random.default_rng(0)
    for part in range(millions):
        vehicle, age = np.divmod(np.arange(10**6) + part * 10**6, 500)
        frame = 5 * vehicle + age
        speed = 38 + vehicle % 5
        filler = pandas.DataFrame(random.uniform(0, 100, (10**6, 18)).round(3), columns=HEADER.split(","))
        table = filler.assign(
            Vehicle_ID=vehicle,
            Frame_ID=frame,
            Total_Frames=500,
            Global_Time=1113433135300 + 100 * frame,
            Local_Y=(speed * age / 10).round(3),
            v_Class=np.where(vehicle % 9 == 0, 3, 2),
            Lane_ID=1,
            Preceding=0,
            Following=0,
        )
        append(path, table.sort_values("Frame_ID"))


with tempfile.TemporaryDirectory() as folder:
    small = Path(folder, "small.csv")
    write(small, millions=1)
    compare("a million rows, over pandas on the same columns", small, lambda: pandas.read_csv(small, usecols=USED), 1.3)
    compare_first_calls(small, USED)
    compare("a million rows, over pandas on all columns", small, lambda: pandas.read_csv(small))
    large = Path(folder, "large.csv")
    write(large, millions=10)
    report("ten million rows: peak memory (MB)", peak_of_reading(large), at_most=700)
