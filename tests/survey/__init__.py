"""A seeded survey of hard Gaussian problems, beside an oracle of high precision."""
