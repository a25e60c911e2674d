"""Bytes to tables to time axes and units. It knows nothing of runs."""
