"""From a validated job to the arrays of its problem. Only the root rank uses this."""
