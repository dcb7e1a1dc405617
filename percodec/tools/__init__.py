"""The coding tools that the encoder and the decoder share. Their results are the same on every processor."""
