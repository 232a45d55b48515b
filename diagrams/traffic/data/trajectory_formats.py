"""The habits of the formats of trajectories that are known by name."""

from stillwave.diagrams.traffic.data.roles import Format, Meaning

NGSIM = Format(
    "NGSIM trajectories",
    mark="localy",
    columns={
        "localy": Meaning("position", "ft"),
        "globaltime": Meaning("time", "ms"),
        "frameid": Meaning("time", "decisecond"),
        "vclass": Meaning("class"),
        "vlength": Meaning("length", "ft"),
        "vwidth": Meaning("width", "ft"),
        "totalframes": Meaning("frames"),
        "location": Meaning("location"),
    },
    class_names={"1": "motorcycles", "2": "cars", "3": "trucks"},
)
SUMO = Format(
    "SUMO floating-car data",
    mark="timesteptime",
    columns={
        "timesteptime": Meaning("time", "s"),
        "vehiclex": Meaning("position", "m"),
        "vehicledistance": Meaning("position", "m"),
        "vehicley": Meaning("sideways", "m"),
    },
)
TRAJECTORY_FORMATS = (NGSIM, SUMO)

# NGSIM's original files have no header. They have one of these widths, and begin with these columns; "_" is unused.
NGSIM_TEXT_WIDTHS = (18, 24)
NGSIM_TEXT = [
    "Vehicle_ID",
    "Frame_ID",
    "Total_Frames",
    "Global_Time",
    "Local_X",
    "Local_Y",
    "_",
    "_",
    "v_Length",
    "v_Width",
    "v_Class",
]
