"""The homes of a net: which loads they are, and their households' phases."""
