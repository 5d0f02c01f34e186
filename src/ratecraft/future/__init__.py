"""From the experience as it stands to the period priced: development to ultimate, and trend."""
