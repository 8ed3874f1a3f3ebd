"""The Gaussian kernel: exact, noisy and absent information alike, as rows of a triangle."""
