"""querycast: semantic queries for sensor boards."""
