"""Tables, and the numbers, dates and words in their cells."""
