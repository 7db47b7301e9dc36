"""From raw files to records by zone and step."""
