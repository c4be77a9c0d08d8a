"""What the systems of a dated fleet share: seasons, hard years, and lapses in reporting."""
