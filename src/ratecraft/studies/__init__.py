"""What takes many fits of one model: selection, repeated calibrations and variants."""
