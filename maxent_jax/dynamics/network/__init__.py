"""The parts of the pretrained model: what it remembers of a series, and its network."""
