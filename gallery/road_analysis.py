"""What the equations say about the paper's road, with no grid: waves, poles, response and delay margin."""

from stillwave.diagrams import analyze

analysis = analyze("paper")
print(analysis)
analysis.plot().savefig("road_analysis.png")
