"""Instruments, each behind the one `Driver` seam."""
