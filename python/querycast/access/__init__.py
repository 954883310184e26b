"""The random-access uplink: receivers, loss analysis, and candidates for Λ."""
