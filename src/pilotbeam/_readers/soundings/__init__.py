"""What a receiver recorded: complex samples, or a log of power reports."""
