"""A result folder, its metrics and scores. It knows nothing of reports."""
