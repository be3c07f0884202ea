"""The methods that `solve` picks from when the user names none, and the choice."""
