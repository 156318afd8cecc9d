"""Reading and checking users' CSV and TOML files."""
