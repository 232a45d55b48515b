"""Reading and binning NGSIM-like trajectories, beside pandas reading them alone. It writes 1.3 GB of scratch files."""

import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np
from _measure import best_times, peak_megabytes, report

from stillwave.diagrams import read_traffic
from stillwave.diagrams.traffic.data.layouts import NGSIM_TEXT

pandas = import_module("pandas")
HEADER = [
    *NGSIM_TEXT[:6],
    "Global_X",
    "Global_Y",
    *NGSIM_TEXT[8:],
    "v_Vel",
    "v_Acc",
    "Lane_ID",
    "Preceding",
    "Following",
]
HEADER += ["Space_Headway", "Time_Headway"]


def write(path: Path, millions: int) -> None:
    """Vehicles of 500 frames each, in the order of time, so that the reader has to sort them."""
    random = np.random.default_rng(0)
    for part in range(millions):
        vehicle, age = np.divmod(np.arange(10**6) + part * 10**6, 500)
        frame, speed = 5 * vehicle + age, 38 + vehicle % 5
        table = pandas.DataFrame(random.uniform(0, 100, (10**6, 18)).round(3), columns=HEADER)
        table = table.assign(
            Vehicle_ID=vehicle, Frame_ID=frame, Total_Frames=500, Global_Time=1113433135300 + 100 * frame
        )
        table = table.assign(
            Local_Y=(speed * age / 10).round(3), v_Class=2 + (vehicle % 9 == 0), Lane_ID=1, Preceding=0, Following=0
        )
        table.sort_values("Frame_ID").to_csv(path, mode="a", header=not part, index=False)


with tempfile.TemporaryDirectory() as folder:
    small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
    write(small, 1)
    ours, alone = best_times(lambda: read_traffic(small), lambda: pandas.read_csv(small), rounds=9)
    report("a million rows: read and binned / read by pandas", ours / alone, at_most=2)
    write(large, 10)
    memory = peak_megabytes(f"from stillwave.diagrams import read_traffic; read_traffic({str(large)!r})")
    report("ten million rows: peak memory (MB)", memory, at_most=1000)
