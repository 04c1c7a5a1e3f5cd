"""Channel traces: the paths of each step, from tables and ray tracers."""
