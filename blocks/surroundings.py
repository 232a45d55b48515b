"""What a block can find out about the diagram around it. Designs use it to check themselves against their plant."""

from stillwave.blocks.block import Place, Source, Surroundings

__all__ = ["Place", "Source", "Surroundings"]
