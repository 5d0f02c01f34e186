"""Projects of earlier formats: running them as they are, and bringing them up to date."""
