"""Self-contained HTML pages: `page` and `charts` build any page, `result_page` a result's."""
