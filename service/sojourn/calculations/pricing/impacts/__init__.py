"""What a new version of a manual would do to applicants' premiums."""
