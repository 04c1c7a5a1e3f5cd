"""Bytes into named cells, whatever the file is about.

Bytes become text (`source`) or named arrays (`containers`, `matlab`). Text and sheets become one
`DataTable` (`delimited`, `sheets`, `layout`, `cells`), whose headers are parsed by `labels` and
may be replaced by the user's (`options`). Field solvers' own formats are in `far_fields`.
What is made of a file goes into its `account`.
"""
