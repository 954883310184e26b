"""One module for each family of operators: its checks, and the C that runs it."""
