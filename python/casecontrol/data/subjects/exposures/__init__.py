"""Many exposures: where their values are, and how they become bits."""
