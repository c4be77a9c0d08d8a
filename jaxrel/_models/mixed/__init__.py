"""What averages a model over unseen differences between systems."""
