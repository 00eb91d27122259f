"""All that can be wrong with a log, as findings, from one table."""
