"""From areas that each know only their own buses, ties and meters, to the shards of one problem."""
