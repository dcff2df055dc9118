"""The spectral method: a finite system with the infinite one's spectrum. See docs/spectral.md."""
