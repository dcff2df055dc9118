"""Where a replica's arrays live, and the few operations on them that are not the rule's."""
