"""Why two expectancies differ, by source and age."""
