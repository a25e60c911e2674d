"""Power-flow solvers with one interface, and the choice between them."""
