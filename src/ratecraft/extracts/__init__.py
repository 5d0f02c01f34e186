"""From a file of policies with dates, and a file of claims, to one table."""
