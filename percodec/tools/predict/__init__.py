"""Prediction of a block's samples."""
