"""Stacked layers, the one training loop, autoencoders and architectures."""
