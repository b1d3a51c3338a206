"""`newton`. Its mapper and reducer are in `solver`, and for the two hinges in `hinges`."""
