"""The screen of `view`: stored records, their fits, and refits."""
