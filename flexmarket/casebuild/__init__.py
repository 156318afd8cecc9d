"""Making cases: hub templates, the bundled cases, and cases around imported networks."""
