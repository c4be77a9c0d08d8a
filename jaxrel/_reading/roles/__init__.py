"""What each column, label and id stands for."""
