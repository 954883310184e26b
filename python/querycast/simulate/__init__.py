"""One frame loop and one set of metrics, for twins and for boards."""
