"""From a validated job to the arrays of its inputs. Only the root rank uses this."""
