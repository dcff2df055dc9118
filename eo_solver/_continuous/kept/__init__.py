"""The paths of a sample of the agents. docs/file-format.md has their layout."""
