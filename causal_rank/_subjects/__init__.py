"""Studies of many subjects: typical links, each subject's own, and links as features."""
