"""Every country at once, in five-year steps, from one revision of the UN's estimates."""
