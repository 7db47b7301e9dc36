"""From an instance to a verified plan, and a dispatch in whole vehicles."""
