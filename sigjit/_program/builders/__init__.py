"""Each module builds the programs of one piece of mathematics."""
