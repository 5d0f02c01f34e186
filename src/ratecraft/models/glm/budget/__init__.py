"""A budget of entries: a tariff cut down to `max_entries`."""
