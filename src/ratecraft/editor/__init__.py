"""`ratecraft edit`: a local page on which a tariff is shaped by hand."""
