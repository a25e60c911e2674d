"""From a table's columns of time to one unbroken line of seconds."""
