"""Training the pretrained model's weights on many series."""
