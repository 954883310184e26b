"""The child process that `emulate` starts: a machine, and the serial line to its UART."""
