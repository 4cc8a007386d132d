"""What can be trusted once a method has ended: statuses, doubt, and the evidence for causes."""
