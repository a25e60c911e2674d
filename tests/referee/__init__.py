"""The referee: seeded random scenarios across all features, each judged again by other means."""
