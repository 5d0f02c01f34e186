"""Work that takes many fits: tuning, selection, repeated calibrations, distillation."""
