"""How a solve scales: measured on real ranks, or projected for more than there are cores."""
