"""Running one stage of a method over its pyramid."""
