"""Sound cards and USB audio sensors, through PortAudio."""
