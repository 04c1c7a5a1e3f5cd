"""What the columns of any table hold, in which unit, and how its rows are numbered."""
