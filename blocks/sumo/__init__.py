"""The microscopic simulator SUMO as a plant."""
