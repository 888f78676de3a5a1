"""Plain tables and arrays, whose layout has to be worked out from their content."""
