"""What every layer shares: errors, families, settings, storage, progress and workers."""
