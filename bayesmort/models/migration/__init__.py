"""Models of net migration."""
