"""The judgements that every expectancy and value must pass, or else carry a warning."""
