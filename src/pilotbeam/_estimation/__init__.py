"""Joint maximum likelihood of the AoD, the AoA and the path's gain."""
