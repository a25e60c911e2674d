"""Scenarios, their runs in a mosaik World, metrics, results, reports and batches of runs."""
