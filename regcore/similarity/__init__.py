"""How alike the fixed and the warped image are."""
