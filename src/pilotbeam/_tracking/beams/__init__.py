"""The soundings that a tracker can send, made once when it is built."""
