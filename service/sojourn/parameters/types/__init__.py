"""The models, tables, products and scenarios that users send."""
