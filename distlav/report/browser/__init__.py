"""The style sheets and the scripts that every page carries."""
