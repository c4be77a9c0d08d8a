"""From rows with their kinds and times to the checked histories of a fleet."""
