"""Tables of any kind: reading them as people save them, and writing them safely."""
