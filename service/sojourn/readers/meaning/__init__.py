"""The third stage: what each column holds, by its heading and by its figures."""
