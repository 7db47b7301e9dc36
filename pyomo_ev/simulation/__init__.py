"""A fleet of single cars, the policies that steer it, and what is measured of them."""
