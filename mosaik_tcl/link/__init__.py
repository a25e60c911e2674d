"""What both ends of the link between controller and units must agree on."""
