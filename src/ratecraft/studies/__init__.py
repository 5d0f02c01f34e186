"""Work that takes many fits: tuning, selection and repeated calibrations."""
