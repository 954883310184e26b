"""Hardware in the loop: the simulator's frames, with boards as the devices."""
