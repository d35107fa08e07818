"""Rules and each alert's life: state and a solution in, events out. Private to ringwatch."""
