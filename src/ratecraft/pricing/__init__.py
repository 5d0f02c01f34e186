"""From an expected loss to the premium that is charged."""
